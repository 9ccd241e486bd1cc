package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
)

type finding struct {
	Topic   string `json:"topic"`
	Level   string `json:"level"`
	Problem string `json:"problem"`
	Fix     string `json:"fix"`
}

func doctorCommand() *cobra.Command {
	var (
		database databaseFlags
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Say what is misconfigured, and how to fix it",
		Long:  "Exits with 1 if it finds an error. The login needs herald_relay, herald_monitor or herald_admin.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return database.with(cmd.Context(), func(conn *pgx.Conn) error {
				rows, _ := conn.Query(cmd.Context(), `select topic, level, problem, fix from core_notifications.findings order by level, topic, problem`)
				findings, err := pgx.CollectRows(rows, pgx.RowToStructByPos[finding])
				if err != nil {
					return err
				}
				return printFindings(cmd.OutOrStdout(), findings, asJSON)
			})
		},
	}
	database.register(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printFindings(out io.Writer, findings []finding, asJSON bool) error {
	switch {
	case asJSON:
		if err := json.NewEncoder(out).Encode(findings); err != nil {
			return err
		}
	case len(findings) == 0:
		_, _ = fmt.Fprintln(out, "Nothing is wrong.")
	default:
		for _, f := range findings {
			_, _ = fmt.Fprintf(out, "%s (%s): %s\n  %s\n", f.Level, f.Topic, f.Problem, f.Fix)
		}
	}
	if slices.ContainsFunc(findings, func(f finding) bool { return f.Level == "error" }) {
		return errors.New("doctor found errors")
	}
	return nil
}
