package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgherald/pgherald/relay"
	"github.com/pgherald/pgherald/relay/console"
	"github.com/pgherald/pgherald/relay/inbox"
	"github.com/pgherald/pgherald/relay/public"
	"github.com/pgherald/pgherald/relay/wake"
)

const defaultOpsListen = "127.0.0.1:9464"

type runFlags struct {
	database                        databaseFlags
	masterKey                       masterKeyFlags
	newMasterKey                    newMasterKeyFlags
	log                             logFlags
	wake, replicationURL, opsListen string
	origins                         []string
	consoleURL                      string
	publicListen                    string
	cpuProfile                      string
	allow                           []string
	relay                           relay.Config
}

func (f *runFlags) register(flags *pflag.FlagSet) {
	f.database.register(flags)
	f.masterKey.register(flags)
	f.newMasterKey.register(flags)
	f.log.register(flags, "info", "json")
	flags.StringVar(&f.wake, "wake", "auto", "how to learn of new messages: auto, logical, notify or poll")
	flags.StringVar(&f.replicationURL, "replication-url", "", "a separate login, with REPLICATION, for reading the WAL")
	flags.StringVar(&f.opsListen, "ops-listen", defaultOpsListen, `address for the console, /metrics, /healthz and /readyz, or "off"`)
	flags.StringVar(&f.publicListen, "listen", "", "address for the public routes: the inbox, receipts, unsubscribing and tracking (default: none)")
	flags.StringVar(&f.relay.PublicURL, "public-url", "", "the `URL` by which the internet reaches --listen; give it to every relay")
	flags.StringSliceVar(&f.origins, "allow-origin", nil, "the `origin` of pages that may use the inbox, such as https://app.example.com")
	flags.StringVar(&f.relay.Inbox.ClientIPHeader, "client-ip-header", "", "the `header` in which your proxy names the client, such as X-Forwarded-For")
	flags.StringVar(&f.consoleURL, "console-database-url", "", "a login with herald_admin or herald_app, for the console's messages and templates")
	flags.StringSliceVar(&f.relay.Console.Hosts, "console-host", nil, "a `name` by which the console is reached; it needs PGHERALD_CONSOLE_TOKEN")
	flags.StringSliceVar(&f.allow, "allow-network", nil, "private `CIDR` ranges in which addresses that an admin configured may lie")
	flags.StringVar(&f.relay.Region, "region", "", "deliver only for tenants with this data_residency")
	flags.DurationVar(&f.relay.Lease, "lease", relay.DefaultLease, "how long a silent relay keeps its messages before others take them")
	flags.DurationVar(&f.relay.PollInterval, "poll-interval", relay.DefaultPollInterval, "how often an idle relay looks for messages unprompted")
	flags.DurationVar(&f.relay.ShutdownTimeout, "shutdown-timeout", relay.DefaultShutdownTimeout, "how long running sends may take after SIGTERM")
	flags.StringVar(&f.cpuProfile, "cpu-profile", "", "write a pprof profile of the whole run to this `file`")
	flags.IntVar(&f.relay.MaxInFlight, "max-in-flight", relay.DefaultMaxInFlight, "the most messages that this relay holds at once")
}

func (f *runFlags) config() (relay.Config, error) {
	cfg := f.relay
	cfg.Version = version()
	if cfg.Lease < time.Second {
		return cfg, errors.New("--lease must be at least 1s")
	}
	if cfg.PollInterval <= 0 || cfg.ShutdownTimeout <= 0 || cfg.MaxInFlight <= 0 {
		return cfg, errors.New("--poll-interval, --shutdown-timeout and --max-in-flight must be above zero")
	}
	var err error
	if cfg.Wake, err = wake.ParseMode(f.wake); err != nil {
		return cfg, fmt.Errorf("--wake: %w", err)
	}
	if cfg.Allow, err = parseNetworks(f.allow); err != nil {
		return cfg, err
	}
	if cfg.Log, err = f.log.logger(); err != nil {
		return cfg, err
	}
	if cfg.MasterKey, err = f.masterKey.required(); err != nil {
		return cfg, err
	}
	if cfg.NewMasterKey, err = f.newMasterKey.optional(); err != nil {
		return cfg, err
	}
	if f.replicationURL != "" {
		if cfg.Replication, err = pgx.ParseConfig(f.replicationURL); err != nil {
			return cfg, fmt.Errorf("--replication-url: %w", err)
		}
	}
	if cfg.Database, err = f.database.config(); err != nil {
		return cfg, err
	}
	if cfg.Inbox.Origins, err = inbox.ParseOrigins(f.origins); err != nil {
		return cfg, fmt.Errorf("--allow-origin: %w", err)
	}
	if err := f.configureConsole(&cfg.Console); err != nil {
		return cfg, err
	}
	if _, err := public.ParseBase(cfg.PublicURL); err != nil {
		return cfg, fmt.Errorf("--public-url: %w", err)
	}
	if cfg.PublicListener, err = listen("--listen", f.publicListen, ""); err != nil {
		return cfg, err
	}
	cfg.OpsListener, err = listen("--ops-listen", f.opsListen, defaultOpsListen)
	return cfg, err
}

// configureConsole has no flag for the token, which the process list would show.
func (f *runFlags) configureConsole(cfg *console.Config) (err error) {
	const minToken = 16
	if cfg.Token = strings.TrimSpace(os.Getenv("PGHERALD_CONSOLE_TOKEN")); cfg.Token != "" && len(cfg.Token) < minToken {
		return fmt.Errorf("PGHERALD_CONSOLE_TOKEN needs at least %d characters; `pgherald keygen` prints a good one", minToken)
	}
	if f.consoleURL != "" {
		if cfg.Database, err = pgx.ParseConfig(strings.TrimSpace(f.consoleURL)); err != nil {
			return fmt.Errorf("--console-database-url: %w", err)
		}
	}
	return nil
}

// listen returns nil for "off". If the default address is taken, as by a second relay on one machine,
// it takes a free port instead, which the relay logs.
func listen(flag, address, defaultAddress string) (net.Listener, error) {
	if address == "off" || address == "" {
		return nil, nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil && address == defaultAddress {
		listener, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return listener, nil
}

func profileCPU(path string) (stop func() error, err error) {
	if path == "" {
		return func() error { return nil }, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return func() error { pprof.StopCPUProfile(); return file.Close() }, pprof.StartCPUProfile(file)
}

func runCommand() *cobra.Command {
	var flags runFlags
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the relay",
		Long:  "Delivers messages until SIGTERM or Ctrl-C. Run as many relays as you like. The login needs herald_relay.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := flags.config()
			if err != nil {
				return err
			}
			// A live heap of a few megabytes would be collected dozens of times a second. These pages are never touched.
			ballast := make([]byte, 32<<20)
			defer runtime.KeepAlive(ballast)
			stopProfile, err := profileCPU(flags.cpuProfile)
			if err != nil {
				return fmt.Errorf("--cpu-profile: %w", err)
			}
			running, err := relay.Start(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			<-cmd.Context().Done()
			cfg.Log.Info("stopping: finishing the sends that are running")
			running.Stop()
			cfg.Log.Info("stopped")
			return stopProfile()
		},
	}
	flags.register(cmd.Flags())
	return cmd
}
