package main

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/pgherald/pgherald/internal/secrets"
)

func settingCommand() *cobra.Command {
	var (
		database  databaseFlags
		masterKey masterKeyFlags
		tenant    string
	)
	cmd := &cobra.Command{
		Use:   "setting KEY",
		Short: "Print a setting's value as JSON, opening it if it is a secret",
		Long:  "The login needs herald_relay. A secret also needs the master key.",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.with(cmd.Context(), func(conn *pgx.Conn) error {
				value, err := readSetting(cmd.Context(), conn, &masterKey, tenant, args[0])
				if err == nil {
					_, err = fmt.Fprintln(cmd.OutOrStdout(), value)
				}
				return err
			})
		},
	}
	database.register(cmd.Flags())
	masterKey.register(cmd.Flags())
	cmd.Flags().StringVar(&tenant, "tenant", "", "the tenant whose value to print (default: the system's)")
	return cmd
}

func readSetting(ctx context.Context, conn *pgx.Conn, masterKey *masterKeyFlags, tenant, key string) (string, error) {
	var (
		value, binding string
		sealed         []byte
	)
	err := conn.QueryRow(ctx, `select value::text, coalesce(binding, ''), sealed from herald.read_setting(nullif($1, '')::uuid, $2)`,
		tenant, key).Scan(&value, &binding, &sealed)
	if err != nil || sealed == nil {
		return value, err
	}
	master, err := masterKey.required()
	if err != nil {
		return "", err
	}
	ring, err := secrets.Load(ctx, conn, master.parsed)
	if err != nil {
		return "", err
	}
	return ring.Open(sealed, binding)
}
