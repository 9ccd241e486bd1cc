package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgherald/pgherald/relay"
)

const defaultOpsListen = "127.0.0.1:9464"

type runFlags struct {
	database                   databaseFlags
	masterKey, newMasterKey    masterKeyFlags
	log                        logFlags
	replicationURL, consoleURL string
	opsListen, publicListen    string
	cpuProfile                 string
	allow                      []string
	relay                      relay.Config
}

func (f *runFlags) register(flags *pflag.FlagSet) {
	f.database.register(flags)
	f.masterKey.register(flags)
	f.newMasterKey.registerNew(flags)
	f.log.register(flags, "info", "json")
	flags.StringVar(&f.relay.Wake, "wake", "auto", "how to learn of new messages: auto, logical, notify or poll")
	flags.StringVar(&f.replicationURL, "replication-url", "", "a separate login, with REPLICATION, for reading the WAL")
	flags.StringVar(&f.opsListen, "ops-listen", defaultOpsListen, `address for the console, /metrics, /healthz and /readyz, or "off"`)
	flags.StringVar(&f.publicListen, "listen", "", "address for the public routes: the inbox, receipts, unsubscribing and tracking (default: none)")
	flags.StringVar(&f.relay.PublicURL, "public-url", "", "the `URL` by which the internet reaches --listen; give it to every relay")
	flags.StringSliceVar(&f.relay.AllowOrigins, "allow-origin", nil, "the `origin` of pages that may use the inbox, such as https://app.example.com")
	flags.StringVar(&f.relay.ClientIPHeader, "client-ip-header", "", "the `header` in which your proxy names the client, such as X-Forwarded-For")
	flags.StringVar(&f.consoleURL, "console-database-url", "", "a login with herald_admin or herald_app, for the console's messages and templates")
	flags.StringSliceVar(&f.relay.ConsoleHosts, "console-host", nil, "a `name` by which the console is reached; it needs PGHERALD_CONSOLE_TOKEN")
	flags.StringSliceVar(&f.allow, "allow-network", nil, "private `CIDR` ranges in which addresses that an admin configured may lie")
	flags.StringVar(&f.relay.Region, "region", "", "deliver only for tenants with this data_residency")
	flags.DurationVar(&f.relay.Lease, "lease", relay.DefaultLease, "how long a silent relay keeps its messages before others take them")
	flags.DurationVar(&f.relay.PollInterval, "poll-interval", relay.DefaultPollInterval, "how often an idle relay looks for messages unprompted")
	flags.DurationVar(&f.relay.ShutdownTimeout, "shutdown-timeout", relay.DefaultShutdownTimeout, "how long running sends may take after SIGTERM")
	flags.StringVar(&f.cpuProfile, "cpu-profile", "", "write a pprof profile of the whole run to this `file`")
	flags.IntVar(&f.relay.MaxInFlight, "max-in-flight", relay.DefaultMaxInFlight, "the most messages that this relay holds at once")
}

func (f *runFlags) config() (cfg relay.Config, err error) {
	cfg = f.relay
	// The relay would take zero for its default.
	if cfg.Lease <= 0 || cfg.PollInterval <= 0 || cfg.ShutdownTimeout <= 0 || cfg.MaxInFlight <= 0 {
		return cfg, errors.New("--lease, --poll-interval, --shutdown-timeout and --max-in-flight must be above zero")
	}
	key, err := f.masterKey.required()
	if err != nil {
		return cfg, err
	}
	newKey, err := f.newMasterKey.optional()
	if err != nil {
		return cfg, err
	}
	// Like the keys, the token has no flag, which the process list would show.
	cfg.MasterKey, cfg.NewMasterKey, cfg.ConsoleToken = key.text, newKey.text, os.Getenv("PGHERALD_CONSOLE_TOKEN")
	cfg.Version = version()
	if cfg.AllowNetworks, err = parseNetworks(f.allow); err != nil {
		return cfg, err
	}
	if cfg.Log, err = f.log.logger(); err != nil {
		return cfg, err
	}
	if cfg.Database, err = f.database.config(); err != nil {
		return cfg, err
	}
	if cfg.Replication, err = optionalLogin("--replication-url", f.replicationURL); err != nil {
		return cfg, err
	}
	if cfg.ConsoleDatabase, err = optionalLogin("--console-database-url", f.consoleURL); err != nil {
		return cfg, err
	}
	if cfg.PublicListener, err = listen("--listen", f.publicListen, ""); err != nil {
		return cfg, err
	}
	cfg.OpsListener, err = listen("--ops-listen", f.opsListen, defaultOpsListen)
	return cfg, err
}

func optionalLogin(flag, url string) (*pgx.ConnConfig, error) {
	if strings.TrimSpace(url) == "" {
		return nil, nil
	}
	config, err := parseDatabase(url)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return config.ConnConfig, nil
}

// listen returns nil for "off". If the default address is taken, as by a second relay on one machine,
// it takes a free port instead, which the relay logs.
func listen(flag, address, defaultAddress string) (net.Listener, error) {
	if address == "off" || address == "" {
		return nil, nil
	}
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, fmt.Errorf("%s is %q: give an address such as 127.0.0.1:8464, or :8464 for every interface", flag, address)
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
