package relay

import (
	"context"
	"net"
	"time"

	"github.com/pgherald/pgherald/internal/store"
	"github.com/pgherald/pgherald/relay/internal/console"
	"github.com/pgherald/pgherald/relay/internal/inbox"
	"github.com/pgherald/pgherald/relay/internal/ops"
	"github.com/pgherald/pgherald/relay/internal/public"
)

// servePublic gives the listener a pool of its own, so that no flood of requests keeps a claim or a heartbeat waiting.
func (r *Relay) servePublic(ctx context.Context, cfg Config, c courier) error {
	pool, err := connect(ctx, cfg)
	if err != nil {
		return err
	}
	r.onStop(pool.Close)
	c.db = store.New(pool, 10*time.Second)
	api := inbox.New(inbox.Config{Origins: cfg.AllowOrigins, ClientIPHeader: cfg.ClientIPHeader}, c.db, cfg.Log)
	server := &public.Server{DB: c.db, Links: c.links, Receiver: (&receivers{courier: &c}).get, More: api.Register, Log: cfg.Log}
	r.spawn(api.Run)
	r.spawn(func(ctx context.Context) { server.Serve(ctx, cfg.PublicListener) })
	return nil
}

func (r *Relay) serveOps(cfg Config, s *scheduler) {
	address, _ := cfg.OpsListener.Addr().(*net.TCPAddr)
	access := console.Config{Token: cfg.ConsoleToken, Hosts: cfg.ConsoleHosts, Database: cfg.ConsoleDatabase, Mailbox: cfg.Mailbox}
	pages := console.New(access, console.Relay{
		Database: cfg.Database.ConnConfig, OnLoopback: address != nil && address.IP.IsLoopback(), Attempts: s.courier.metrics.Attempts,
		Lag: func(ctx context.Context) (float64, error) { return s.db.Lag(ctx, cfg.Region) },
	})
	r.spawn(pages.Run)
	r.spawn(func(ctx context.Context) {
		ops.Serve(ctx, cfg.OpsListener, s.courier.metrics.Handler(), pages.Handler(), s.ready, cfg.Log)
	})
}
