// Package migrations installs and upgrades pgherald in a database.
//
// Numbered migrations change tables, forward only. Functions, views and shipped rows come from
// package sqlfuncs, as a bundle that is applied again whenever it changes. A whole run is one
// transaction, so the database is always at exactly one release.
//
// CREATE OR REPLACE cannot change a function's result or rename its arguments, nor remove a
// view's column. For those, a migration drops the object first.
package migrations

import (
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"github.com/uptrace/bun/migrate"

	"github.com/pgherald/pgherald/sqlfuncs"
)

//go:embed *.up.sql
var embedded embed.FS

// release is all the SQL that one binary carries.
type release struct {
	migrations []migration
	bundle     []sqlfuncs.File
	revision   int
}

type migration struct {
	migrate.Migration
	sql string
}

func (m migration) fileName() string { return m.String() + ".up.sql" }

var thisRelease = sync.OnceValues(func() (release, error) {
	bundle, err := sqlfuncs.Files()
	if err != nil {
		return release{}, err
	}
	found := migrate.NewMigrations()
	if err := found.Discover(embedded); err != nil {
		return release{}, fmt.Errorf("list the migrations: %w", err)
	}
	r := release{bundle: bundle, revision: sqlfuncs.Revision}
	for _, entry := range found.Sorted() {
		m := migration{Migration: entry}
		content, err := fs.ReadFile(embedded, m.fileName())
		if err != nil {
			return release{}, fmt.Errorf("read the migrations: %w", err)
		}
		m.sql = string(content)
		r.migrations = append(r.migrations, m)
	}
	return r, nil
})

// digest identifies the bundle. It ignores the line ends that a checkout may have changed.
func (r release) digest() string {
	hash := sha256.New()
	for _, file := range r.bundle {
		hash.Write([]byte(file.Path + "\x00" + strings.ReplaceAll(file.SQL, "\r\n", "\n") + "\x00"))
	}
	return hex.EncodeToString(hash.Sum(nil))
}
