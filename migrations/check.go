package migrations

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// The ways in which a database can differ from this binary.
var (
	ErrNotInstalled = errors.New("pgherald is not installed in this database: run `pgherald migrate`")
	ErrOlder        = errors.New("the database's pgherald schema is older than this binary: run `pgherald migrate`")
	ErrNewer        = errors.New("the database's pgherald schema is newer than this binary: upgrade the pgherald binary")
)

// Querier is a pgx pool, connection or transaction.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// Check returns nil if the database has exactly this binary's migrations and functions.
// Otherwise the error says what to run. It needs only herald_relay.
func Check(ctx context.Context, q Querier) error {
	r, err := thisRelease()
	if err != nil {
		return err
	}
	return r.check(ctx, q)
}

func (r release) check(ctx context.Context, q Querier) error {
	found, err := readState(ctx, q)
	if err != nil {
		return err
	}
	return r.compare(found)
}

// state is what a database says of itself.
type state struct {
	Migrations    []string
	Revision      int
	Digest        string
	PgcryptoMoved bool
}

func readState(ctx context.Context, q Querier) (state, error) {
	// The catalog is asked first, since a missing table would abort the caller's transaction.
	installed, err := queryOne(ctx, q, pgx.RowTo[bool], `select exists (
		select from pg_catalog.pg_tables where schemaname = 'herald' and tablename = 'migrations')`)
	if err != nil || !installed {
		return state{}, err
	}
	return queryOne(ctx, q, pgx.RowToStructByPos[state], `
		select array(select name from herald.migrations order by name), coalesce(b.revision, 0), coalesce(b.digest, ''),
		       b.pgcrypto_schema is distinct from (`+pgcryptoSchema+`)
		from (select) as one_row left join herald.bundle b on true`)
}

func queryOne[T any](ctx context.Context, q Querier, scan pgx.RowToFunc[T], sql string) (value T, err error) {
	rows, err := q.Query(ctx, sql)
	if err == nil {
		value, err = pgx.CollectExactlyOneRow(rows, scan)
	}
	if hasCode(err, insufficientPrivilege) {
		return value, fmt.Errorf("read the schema's version: %w; this login needs GRANT herald_relay", err)
	}
	if err != nil {
		return value, fmt.Errorf("read the schema's version: %w", err)
	}
	return value, nil
}

func (r release) compare(found state) error {
	if len(found.Migrations) == 0 {
		return ErrNotInstalled
	}
	for _, name := range found.Migrations {
		if !slices.ContainsFunc(r.migrations, func(m migration) bool { return m.Name == name }) {
			return fmt.Errorf("%w (it has migration %s)", ErrNewer, name)
		}
	}
	switch pending := r.pending(found); {
	case found.Revision > r.revision:
		return fmt.Errorf("%w (its functions are at revision %d, the binary's at %d)", ErrNewer, found.Revision, r.revision)
	case len(pending) > 0:
		return fmt.Errorf("%w (it lacks migration %s)", ErrOlder, pending[0].String())
	case found.Digest != r.digest():
		return fmt.Errorf("%w (its functions differ)", ErrOlder)
	case found.PgcryptoMoved:
		return fmt.Errorf("%w (pgcrypto has moved since)", ErrOlder)
	}
	return nil
}

func (r release) pending(found state) []migration {
	return slices.DeleteFunc(slices.Clone(r.migrations), func(m migration) bool { return slices.Contains(found.Migrations, m.Name) })
}

const (
	insufficientPrivilege = "42501"
	lockNotAvailable      = "55P03"
	deadlockDetected      = "40P01"
)

func hasCode(err error, codes ...string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, pgErr.Code)
}
