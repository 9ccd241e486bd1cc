package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"go.uber.org/zap"

	"github.com/pgherald/pgherald/migrations"
	"github.com/pgherald/pgherald/relay/console"
	"github.com/pgherald/pgherald/relay/inbox"
	"github.com/pgherald/pgherald/relay/metrics"
	"github.com/pgherald/pgherald/relay/public"
	"github.com/pgherald/pgherald/relay/secrets"
	"github.com/pgherald/pgherald/relay/store"
	"github.com/pgherald/pgherald/relay/upkeep"
	"github.com/pgherald/pgherald/relay/wake"
	"github.com/pgherald/pgherald/senders"
)

// The values of a Config's zero fields.
const (
	DefaultLease           = 30 * time.Second
	DefaultPollInterval    = time.Second
	DefaultShutdownTimeout = 25 * time.Second
	DefaultMaxInFlight     = 2048
)

// Config describes a relay. Database and MasterKey are required.
type Config struct {
	Database    *pgxpool.Config
	Replication *pgx.ConnConfig // a separate login for the WAL
	MasterKey   *secrets.MasterKey
	Wake        wake.Mode
	Region      string         // serve only tenants with this data_residency
	Allow       []netip.Prefix // private networks that senders may dial

	NewMasterKey *secrets.MasterKey // a second key, while it replaces MasterKey

	Lease           time.Duration // how long a silent relay keeps its jobs
	PollInterval    time.Duration // how often an idle relay looks for jobs unprompted
	ShutdownTimeout time.Duration // how long sends may run on after Stop
	MaxInFlight     int           // jobs claimed and not yet recorded

	OpsListener    net.Listener // serves metrics, health and the console, if set; the relay closes it
	PublicListener net.Listener // serves the inbox, receipts and the links in mail, if set; the relay closes it
	PublicURL      string       // by which the internet reaches any relay's PublicListener
	Inbox          inbox.Config
	Console        console.Config
	Version        string
	Log            *zap.Logger
}

func (c Config) withDefaults() Config {
	c.Lease = cmp.Or(c.Lease, DefaultLease)
	c.PollInterval = cmp.Or(c.PollInterval, DefaultPollInterval)
	c.ShutdownTimeout = cmp.Or(c.ShutdownTimeout, DefaultShutdownTimeout)
	c.MaxInFlight = cmp.Or(c.MaxInFlight, DefaultMaxInFlight)
	c.Region = strings.ToLower(strings.TrimSpace(c.Region))
	c.Log = cmp.Or(c.Log, zap.NewNop())
	return c
}

// Relay is a running relay.
type Relay struct {
	// Stop runs these last first.
	stops []func()
	once  sync.Once
}

// Start checks the schema and the master key, and returns once the relay is delivering.
// The context bounds only the start.
func Start(ctx context.Context, cfg Config) (*Relay, error) {
	r := &Relay{}
	if err := r.start(ctx, cfg.withDefaults()); err != nil {
		r.Stop()
		for _, listener := range []net.Listener{cfg.OpsListener, cfg.PublicListener} {
			if listener != nil {
				_ = listener.Close()
			}
		}
		return nil, err
	}
	return r, nil
}

// Stop claims nothing more, hands back what has not started, and waits for running sends and their results.
func (r *Relay) Stop() {
	r.once.Do(func() {
		for i := len(r.stops) - 1; i >= 0; i-- {
			r.stops[i]()
		}
	})
}

func (r *Relay) onStop(stop func()) { r.stops = append(r.stops, stop) }

// spawn runs a duty until Stop reaches it.
func (r *Relay) spawn(run func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() { run(ctx) })
	r.onStop(func() { cancel(); wg.Wait() })
}

func (r *Relay) start(ctx context.Context, cfg Config) error {
	if cfg.Database == nil || cfg.MasterKey == nil {
		return errors.New("a relay needs a database and a master key")
	}
	publicURL, err := public.ParseBase(cfg.PublicURL)
	if err != nil {
		return fmt.Errorf("the public URL is not valid: %w", err)
	}
	pool, err := connect(ctx, cfg.Database)
	if err != nil {
		return err
	}
	r.onStop(pool.Close)
	if err := migrations.Check(ctx, pool); err != nil {
		return err
	}
	keys, err := loadKeys(ctx, pool, cfg.MasterKey, cfg.NewMasterKey)
	if err != nil {
		return err
	}
	db := store.New(pool, max(cfg.Lease/2, 5*time.Second))

	waker, err := wake.Start(context.WithoutCancel(ctx), wake.Config{
		Mode: cfg.Wake, Conn: cfg.Database.ConnConfig, Replication: cfg.Replication, Region: cfg.Region, Log: cfg.Log,
	})
	if err != nil {
		return err
	}
	r.onStop(waker.Close)

	host, _ := os.Hostname()
	who := store.Identity{Host: host, Version: cfg.Version, Region: cfg.Region, Lease: cfg.Lease, MasterKeyIDs: keys.masterIDs()}
	lease, err := takeLease(ctx, db, who, waker, cfg.Log)
	if err != nil {
		return err
	}
	r.spawn(lease.run)

	m := metrics.New(metrics.Sources{DB: db, Region: cfg.Region, Channels: channelsByProvider(), WakeMode: func() string { return string(waker.Mode()) }})
	network := senders.NewNetwork(cfg.Allow)
	r.onStop(network.CloseIdleConnections)
	links := public.Links{Base: publicURL, Signer: keys}
	s := newScheduler(cfg, db, waker, lease, &courier{
		db: db, keys: keys, network: network, links: links, lease: lease, ramp: newRamp(), metrics: m, log: cfg.Log,
	})
	if cfg.PublicListener != nil {
		if err := r.servePublic(ctx, cfg, *s.courier); err != nil {
			return err
		}
	}
	if cfg.OpsListener != nil {
		r.serveOps(cfg, s)
	}
	r.spawn(func(ctx context.Context) { upkeep.Run(ctx, db, keys, cfg.Log) })
	r.spawn(func(ctx context.Context) { upkeep.FanOut(ctx, db, cfg.Region, s.broadcastDue, cfg.Log) })
	r.spawn(s.run)
	// A stopping relay must not keep the others from being woken.
	r.onStop(waker.Close)
	cfg.Log.Info("relay started", zap.Int32("relay", lease.relay), zap.String("version", cfg.Version), zap.String("region", cfg.Region))
	return nil
}
