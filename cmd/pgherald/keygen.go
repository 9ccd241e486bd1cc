package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pgherald/pgherald/internal/secrets"
)

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen",
		Short: "Print a new master key",
		Long:  "Prints a new master key. Keep it safe: without it, stored credentials and phone numbers cannot be opened.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), secrets.GenerateMasterKey())
			return err
		},
	}
}
