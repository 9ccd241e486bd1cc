// Command pgherald installs the notification outbox in Postgres and runs its relay.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	if err := rootCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "pgherald:", err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "pgherald",
		Short: "A notification outbox that lives in Postgres",
		Long: "pgherald is a notification outbox that lives in Postgres.\n\n" +
			"Each flag is also a variable: --ops-listen is PGHERALD_OPS_LISTEN.",
		Version:           version(),
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return flagsFromEnvironment(cmd.Flags()) },
	}
	root.SetVersionTemplate("pgherald {{.Version}}\n")
	root.Flags().Bool("version", false, "print the version")
	root.CompletionOptions.DisableDefaultCmd = true
	root.AddCommand(archiveCommand(), devCommand(), doctorCommand(), keygenCommand(), keysCommand(), migrateCommand(), runCommand(), settingCommand(), statusCommand(), versionCommand())
	return root
}

// flagsFromEnvironment fills each flag that was not given from its variable.
func flagsFromEnvironment(flags *pflag.FlagSet) error {
	var failure error
	flags.VisitAll(func(f *pflag.Flag) {
		name := "PGHERALD_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := strings.TrimSpace(os.Getenv(name)); value != "" && !f.Changed {
			if err := flags.Set(f.Name, value); err != nil {
				failure = errors.Join(failure, fmt.Errorf("%s: %w", name, err))
			}
		}
	})
	return failure
}
