package migrations

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun/migrate"

	"github.com/pgherald/pgherald/sqlfuncs"
)

// Release stands for another binary: this one with more SQL.
type Release struct{ release }

func ThisRelease() Release {
	r, err := thisRelease()
	if err != nil {
		panic(err)
	}
	return Release{r}
}

func (r Release) WithFile(sql string) Release {
	r.bundle = append(slices.Clone(r.bundle), sqlfuncs.File{Path: "extra/extra.sql", SQL: sql})
	return r
}

func (r Release) WithMigration(sql string) Release {
	r.migrations = append(slices.Clone(r.migrations), migration{migrate.Migration{Name: "9999", Comment: "extra"}, sql})
	return r
}

func (r Release) WithNextRevision() Release {
	r.revision++
	return r
}

func (r Release) Install(ctx context.Context, config *pgx.ConnConfig, master string) (Result, error) {
	return r.install(ctx, config, master)
}

func (r Release) Script(master string) (string, error) {
	return r.script(context.Background(), master)
}

func (r Release) Check(ctx context.Context, q Querier) error { return r.check(ctx, q) }
