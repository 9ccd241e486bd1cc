package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pgherald/pgherald/internal/localpg"
	"github.com/pgherald/pgherald/internal/secrets"
)

const loginPassword = "bench"

// serverSettings are the same for both sides. fsync and synchronous_commit stay on.
var serverSettings = map[string]string{
	"wal_level": "logical", "shared_buffers": "2GB", "max_wal_size": "16GB", "checkpoint_timeout": "1h",
	"max_connections": "200", "shared_preload_libraries": "pg_stat_statements",
}

// bench is what all scenarios share.
type bench struct {
	ctx context.Context
	options
	dir, binary, masterKey string
	server                 *localpg.Server
	super                  *pgxpool.Pool
	receiver               *receiver
	report                 report

	cleanUps  []func()
	databases int
	river     *riverSettings // the best for a drain, once known
}

func (b *bench) setUp() {
	b.dir = must(os.MkdirTemp("", "pgherald-bench-"))
	b.later(func() { _ = os.RemoveAll(b.dir) })
	// Under root, Postgres runs as another account.
	check(os.Chmod(b.dir, 0o755))

	b.binary, b.masterKey = filepath.Join(b.dir, "pgherald"), secrets.GenerateMasterKey()
	build := exec.CommandContext(b.ctx, "go", "build", "-C", "../..", "-o", b.binary, "./cmd/pgherald")
	if out, err := build.CombinedOutput(); err != nil {
		check(fmt.Errorf("build pgherald (run the benchmark from cmd/pgherald-bench): %w\n%s", err, out))
	}
	if b.profile != "" {
		check(os.MkdirAll(b.profile, 0o755))
		serverSettings["pg_stat_statements.track"] = "all"
	}
	b.server = must(localpg.Start(b.ctx, localpg.Config{Dir: filepath.Join(b.dir, "postgres"), Settings: serverSettings}))
	b.later(func() { _ = b.server.Crash(); _ = b.server.Close() })
	b.super = b.pool(b.server.URL("postgres"), 2)
	b.exec(b.super, `create extension pg_stat_statements`)
	b.exec(b.super, `create role herald_app; create role herald_relay;
		create role bench_owner login createrole password '`+loginPassword+`';
		create role bench_app login in role herald_app password '`+loginPassword+`';
		create role bench_relay login replication in role herald_relay password '`+loginPassword+`'`)

	b.receiver = startReceiver()
	b.later(b.receiver.close)
	b.report = newReport(b.options, value[string](b, b.super, `show server_version`))
}

// later runs f when the innermost scoped call ends.
func (b *bench) later(f func()) { b.cleanUps = append(b.cleanUps, f) }

func (b *bench) scoped(f func()) {
	defer b.cleanUp(len(b.cleanUps))
	f()
}

func (b *bench) cleanUp(keep int) {
	for len(b.cleanUps) > keep {
		last := b.cleanUps[len(b.cleanUps)-1]
		b.cleanUps = b.cleanUps[:len(b.cleanUps)-1]
		last()
	}
}

// measure runs each contender once per round, taking turns to go first, and returns their figures.
func (b *bench) measure(contenders ...func() float64) []samples {
	figures := make([]samples, len(contenders))
	for round := range b.rounds {
		for k := range contenders {
			i := (k + round) % len(contenders)
			b.scoped(func() { figures[i] = append(figures[i], contenders[i]()) })
		}
		log.Printf("round %d: %.4g", round+1, figures)
	}
	return figures
}

func (b *bench) count(n int) int { return max(int(float64(n)*b.scale), 1) }

func (b *bench) duration(d time.Duration) time.Duration { return time.Duration(float64(d) * b.scale) }

func (b *bench) newDatabase() string {
	b.databases++
	name := fmt.Sprintf("bench_%d", b.databases)
	b.exec(b.super, `create database `+name+` owner bench_owner`)
	b.later(func() { _, _ = b.super.Exec(context.WithoutCancel(b.ctx), `drop database `+name+` with (force)`) })
	return name
}

func (b *bench) url(login, database string) string {
	return b.server.URLAs(login, loginPassword, database)
}

func (b *bench) pool(url string, size int32) *pgxpool.Pool {
	config := must(pgxpool.ParseConfig(url))
	config.MaxConns = size
	pool := must(pgxpool.NewWithConfig(b.ctx, config))
	b.later(pool.Close)
	return pool
}

func (b *bench) connect(url string) *pgx.Conn {
	conn := must(pgx.Connect(b.ctx, url))
	b.later(func() { _ = conn.Close(context.WithoutCancel(b.ctx)) })
	return conn
}

func (b *bench) exec(pool *pgxpool.Pool, sql string, args ...any) {
	must(pool.Exec(b.ctx, sql, args...))
}

func value[T any](b *bench, pool *pgxpool.Pool, sql string, args ...any) (v T) {
	check(pool.QueryRow(b.ctx, sql, args...).Scan(&v))
	return v
}

// settle leaves no loading work for the measured part: statistics are fresh and pages are written.
func (b *bench) settle(database string) {
	b.scoped(func() { b.exec(b.pool(b.server.URL(database), 1), `vacuum analyze`) })
	b.exec(b.super, `checkpoint`)
}

func (b *bench) sleep(d time.Duration) {
	select {
	case <-b.ctx.Done():
		check(b.ctx.Err())
	case <-time.After(d):
	}
}

func (b *bench) waitFor(what string, done func() bool) {
	for deadline := time.Now().Add(15 * time.Minute); !done(); b.sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			check(fmt.Errorf("gave up waiting for %s", what))
		}
	}
}

// parallel runs f n times at once.
func parallel(n int, f func(i int)) {
	var wg sync.WaitGroup
	errs := make([]error, n)
	for i := range n {
		wg.Go(func() { errs[i] = attempt(func() { f(i) }) })
	}
	wg.Wait()
	check(errors.Join(errs...))
}
