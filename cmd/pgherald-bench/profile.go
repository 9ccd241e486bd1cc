package main

import (
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"
)

// profilePath is empty unless profiles are wanted.
func (b *bench) profilePath(q queue, extension string) string {
	if b.profile == "" {
		return ""
	}
	side := "pgherald"
	if _, theirs := q.(*riverQueue); theirs {
		side = "river"
	}
	return filepath.Join(b.profile, side+"-"+q.database()+"."+extension)
}

// profileStatements writes the costliest statements from now until stop is called.
func (b *bench) profileStatements(q queue) (stop func()) {
	if b.profile == "" {
		return func() {}
	}
	b.exec(b.super, `select pg_stat_statements_reset()`)
	return func() {
		rows := must(b.super.Query(b.ctx, `
			select format(E'%8s ms %7s calls %8s rows %9s buffers %6s kB WAL  %s\n', round(total_exec_time), calls, rows,
			              shared_blks_hit + shared_blks_read, round(wal_bytes / 1000), left(regexp_replace(query, '\s+', ' ', 'g'), 110))
			from pg_stat_statements order by total_exec_time desc limit 20`))
		var text []byte
		for _, line := range must(pgx.CollectRows(rows, pgx.RowTo[string])) {
			text = append(text, line...)
		}
		check(os.WriteFile(b.profilePath(q, "statements.txt"), text, 0o644))
	}
}
