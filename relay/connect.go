package relay

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pgherald/pgherald/internal/store"
)

func connect(ctx context.Context, cfg Config) (*pgxpool.Pool, error) {
	ctx, cancel := context.WithTimeout(ctx, cfg.callTimeout())
	defer cancel()
	config := cfg.Database.Copy()
	// The scheduler, the recorder and the heartbeat must never wait for a connection.
	config.MaxConns = max(config.MaxConns, 8)
	// Every call is retried anyway, and a ping would double an idle relay's queries.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	// A claim counts other relays' sends after it takes the channel's lock, which an older snapshot would miss.
	// This is no start-up parameter, since poolers refuse those that they do not know.
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `select set_config('default_transaction_isolation', 'read committed', false)
			where current_setting('default_transaction_isolation') <> 'read committed'`)
		return err
	}
	if params := config.ConnConfig.RuntimeParams; params["application_name"] == "" {
		params["application_name"] = "pgherald"
	}
	pooled, err := behindPooler(ctx, config.ConnConfig)
	if err != nil {
		return nil, fmt.Errorf("connect to the database: %w", err)
	}
	if pooled {
		// Named statements do not survive a pooler in transaction mode.
		config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	return pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
}

func behindPooler(ctx context.Context, config *pgx.ConnConfig) (bool, error) {
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return false, err
	}
	pooled, err := store.BehindPooler(ctx, conn)
	return pooled, errors.Join(err, conn.Close(ctx))
}
