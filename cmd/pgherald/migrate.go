package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pgherald/pgherald/migrations"
)

func migrateCommand() *cobra.Command {
	var (
		database  databaseFlags
		masterKey masterKeyFlags
		printOnly bool
	)
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Install or upgrade pgherald in a database",
		Long: "Installs or upgrades pgherald in one transaction. The login needs CREATE on the database and, the first time, CREATEROLE.\n" +
			"The first run also needs the master key, to create the sealing key.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			key, err := masterKey.optional()
			if err != nil {
				return err
			}
			if printOnly {
				script, err := migrations.Script(cmd.Context(), key.text)
				if err == nil {
					_, err = fmt.Fprint(cmd.OutOrStdout(), script)
				}
				return err
			}
			config, err := database.config()
			if err != nil {
				return err
			}
			result, err := migrations.Install(cmd.Context(), config.ConnConfig, key.text)
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), result)
			}
			return err
		},
	}
	database.register(cmd.Flags())
	masterKey.register(cmd.Flags())
	cmd.Flags().BoolVar(&printOnly, "print", false, "write the SQL for psql to standard output, and connect to no database")
	return cmd
}
