package main

import (
	"github.com/spf13/cobra"

	"github.com/pgherald/pgherald/internal/dev"
	"github.com/pgherald/pgherald/internal/localpg"
)

func devCommand() *cobra.Command {
	var (
		options   dev.Options
		log       logFlags
		opsListen string
	)
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Try everything on this machine, with no set-up",
		Long:  "Starts a private Postgres, a relay and a catcher that receives what is sent. Nothing leaves this machine unless you configure a provider.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if options.Dir == "" {
				if options.Dir, err = localpg.DefaultDir(); err != nil {
					return err
				}
			}
			if options.Relay.Log, err = log.logger(); err != nil {
				return err
			}
			if options.Relay.OpsListener, err = listen("--ops-listen", opsListen, defaultOpsListen); err != nil {
				return err
			}
			options.Relay.Version, options.Out = version(), cmd.OutOrStdout()
			return dev.Run(cmd.Context(), options)
		},
	}
	log.register(cmd.Flags(), "warn", "text")
	cmd.Flags().StringVar(&options.Dir, "data-dir", "", "where the database and its keys are kept (default: a folder of your account's)")
	cmd.Flags().StringVar(&opsListen, "ops-listen", defaultOpsListen, `address for /metrics, /healthz and /readyz, or "off"`)
	return cmd
}
