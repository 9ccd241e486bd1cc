package main_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/internal/bintest"
	"github.com/pgherald/pgherald/internal/pgtest"
)

func TestDoctorReportsARegionThatNoRelayServes(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	pgtest.Exec(t, db.Pool(pgtest.Admin), `select core_notifications.upsert_tenant(gen_random_uuid(), r, p_data_residency => r) from unnest('{EU,us}'::text[]) r`)
	bintest.Start(t, bintest.Command(t, []string{"PGHERALD_MASTER_KEY=" + pgtest.MasterKey},
		"run", "--database-url", db.URL(pgtest.Relay), "--region", "eu", "--ops-listen", "off"))
	pgtest.Eventually(t, "the relay", func() bool {
		return pgtest.Value[bool](t, db.Pool(pgtest.Monitor), `select exists (select from core_notifications.relay_status)`)
	})
	out, err := bintest.Command(t, nil, "doctor", "--database-url", db.URL(pgtest.Monitor)).CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(out), "No relay serves the region \"us\".\n  Start one with `pgherald run --region us`.")
	require.NotContains(t, string(out), `"eu"`)
}
