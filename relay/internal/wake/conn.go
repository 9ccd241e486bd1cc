package wake

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
)

// conn is a connection on which a query fails, rather than hangs, when the server goes silent.
type conn struct {
	*pgx.Conn
	timeout time.Duration
}

// ownConfig copies base for a connection that pg_stat_activity shows as "pgherald <duty>".
func ownConfig(base *pgx.ConnConfig, duty string) *pgx.ConnConfig {
	cfg := base.Copy()
	if cfg.RuntimeParams == nil {
		cfg.RuntimeParams = map[string]string{}
	}
	cfg.RuntimeParams["application_name"] = "pgherald " + duty
	// Replication connections and poolers take no prepared statements.
	cfg.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
	cfg.RuntimeParams["client_encoding"] = "UTF8"
	cfg.RuntimeParams["standard_conforming_strings"] = "on"
	cfg.Tracer = nil
	// Waits are ended through their context all the time; that must not send a cancel request.
	cfg.BuildContextWatcherHandler = func(c *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.DeadlineContextWatcherHandler{Conn: c.Conn()}
	}
	return cfg
}

func dial(ctx context.Context, cfg *pgx.ConnConfig, timeout time.Duration) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		return nil, err
	}
	return &conn{Conn: c, timeout: timeout}, nil
}

// dedicate lifts the login's own timeouts, which would cut waits short, and has the server end the
// session once the relay goes silent, so that a frozen relay keeps neither a lock nor a slot.
func (c *conn) dedicate(ctx context.Context) error {
	return c.exec(ctx, fmt.Sprintf(`set statement_timeout = 0; set lock_timeout = 0;
		set idle_session_timeout = %[1]d; set wal_sender_timeout = %[1]d`, c.timeout.Milliseconds()))
}

func (c *conn) exec(ctx context.Context, sql string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	_, err := c.Exec(ctx, sql, args...)
	return err
}

func (c *conn) ask(ctx context.Context, sql string, args ...any) (yes bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	err = c.QueryRow(ctx, sql, args...).Scan(&yes)
	return yes, err
}

func (c *conn) ping(ctx context.Context) error { return c.exec(ctx, "-- ping") }

// idle reads until a notification arrives or ctx ends. It fails only when the connection does.
func (c *conn) idle(ctx context.Context) error {
	err := c.PgConn().WaitForNotification(ctx)
	if ctx.Err() != nil && !c.IsClosed() {
		return nil
	}
	return err
}

// close also waits for pgx to cancel an interrupted statement, which would otherwise go on waiting
// in the server after the process has exited.
func (c *conn) close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = c.Close(ctx)
	select {
	case <-c.PgConn().CleanupDone():
	case <-ctx.Done():
	}
}
