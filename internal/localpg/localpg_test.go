package localpg

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

func reachableDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "pgherald test ")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	require.NoError(t, os.Chmod(dir, 0o755))
	return dir
}

func start(t *testing.T, dir string) *Server {
	t.Helper()
	s, err := Start(t.Context(), Config{Dir: dir, Settings: map[string]string{"fsync": "off", "work_mem": "7MB"}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

// query runs statements and returns the first value of the last.
func query(t *testing.T, url, sql string) string {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	require.NoError(t, err)
	defer func() { _ = conn.Close(context.Background()) }()
	results, err := conn.PgConn().Exec(t.Context(), sql).ReadAll()
	require.NoError(t, err)
	return string(results[len(results)-1].Rows[0][0])
}

func installedBinaries(t *testing.T) string {
	t.Helper()
	as, err := serverAccount("")
	require.NoError(t, err)
	bin, err := findBinaries(t.Context(), 0, nil, as, func(string) {})
	require.NoError(t, err)
	return bin
}

func TestDataAndPortSurviveEveryKindOfRestart(t *testing.T) {
	dir := filepath.Join(reachableDir(t), "not", "yet")
	s := start(t, dir)
	url := s.URL("postgres")
	query(t, url, "create table kept as select 'año' as word; select 1")

	require.NoError(t, s.Crash())
	_, err := pgx.Connect(t.Context(), url)
	require.Error(t, err)
	require.NoError(t, s.Restart(t.Context()))
	require.Equal(t, "año", query(t, url, "table kept"))
	require.Contains(t, s.folder.logSince(0), "automatic recovery")

	require.NoError(t, s.Close())
	s = start(t, dir)
	require.Equal(t, "año", query(t, url, "table kept"))

	require.NoError(t, s.Close())
	squatter, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(s.Port())))
	require.NoError(t, err)
	defer func() { _ = squatter.Close() }()
	require.Equal(t, "año", query(t, start(t, dir).URL("postgres"), "table kept"))
}

func TestServerIsPrivate(t *testing.T) {
	dir := reachableDir(t)
	s := start(t, dir)
	require.Equal(t, "127.0.0.1||7MB", query(t, s.URL("postgres"),
		"select concat_ws('|', current_setting('listen_addresses'), current_setting('unix_socket_directories'), current_setting('work_mem'))"))
	_, err := pgx.Connect(t.Context(), s.URLAs(Superuser, "wrong", "postgres"))
	require.ErrorContains(t, err, "password authentication failed")
	info, err := os.Stat(filepath.Join(dir, passwordFile))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode())
	group, err := syscall.Getpgid(s.process.Pid)
	require.NoError(t, err)
	require.NotEqual(t, syscall.Getpgrp(), group)

	_, err = Start(t.Context(), Config{Dir: dir})
	require.ErrorIs(t, err, ErrInUse)
	require.Equal(t, "1", query(t, s.URL("postgres"), "select 1"))

	require.NoError(t, s.Close())
	_, err = Start(t.Context(), Config{Dir: dir, Settings: map[string]string{"wal_level": "loud"}})
	require.ErrorContains(t, err, `invalid value for parameter "wal_level"`)
}

func TestUnfitBinariesAreExplained(t *testing.T) {
	reporting := func(version string) string {
		dir := reachableDir(t)
		for _, name := range []string{"initdb", "postgres"} {
			script := fmt.Sprintf("#!/bin/sh\necho '%s (PostgreSQL) %s'\n", name, version)
			require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(script), 0o755))
		}
		return dir
	}
	kept := reachableDir(t)
	require.NoError(t, os.Mkdir(filepath.Join(kept, dataDir), 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(kept, dataDir, "PG_VERSION"), []byte("16\n"), 0o600))

	for _, c := range []struct{ bin, dir, want string }{
		{reachableDir(t), reachableDir(t), "has no initdb"},
		{reporting("14.9"), reachableDir(t), "needs 15 or later"},
		{reporting("18beta1"), kept, "has Postgres 18, but the data folder was made by Postgres 16"},
	} {
		t.Setenv(binVariable, c.bin)
		_, err := Start(t.Context(), Config{Dir: c.dir})
		require.ErrorContains(t, err, binVariable)
		require.ErrorContains(t, err, c.want)
	}
}

func TestClosedParentFolderIsNamedAndLeftClosed(t *testing.T) {
	closed := reachableDir(t)
	require.NoError(t, os.Chmod(closed, 0o700))
	stranger := account{&syscall.Credential{Uid: 54321, Gid: 54321}}
	require.ErrorContains(t, stranger.makeReachable(filepath.Join(closed, "a", "b")), "may not enter")
	info, err := os.Stat(closed)
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o700), info.Mode().Perm())
}
