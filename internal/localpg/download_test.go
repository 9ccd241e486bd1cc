package localpg

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// buildJar packs launchers for the installed binaries in the layout of the published builds.
func buildJar(t *testing.T) []byte {
	t.Helper()
	var tarball, jar bytes.Buffer
	files := tar.NewWriter(&tarball)
	bin := installedBinaries(t)
	for _, name := range []string{"initdb", "pg_ctl", "postgres"} {
		script := fmt.Sprintf("#!/bin/sh\nexec '%s' \"$@\"\n", filepath.Join(bin, name))
		require.NoError(t, files.WriteHeader(&tar.Header{Name: "bin/" + name, Mode: 0o755, Size: int64(len(script))}))
		_, err := files.Write([]byte(script))
		require.NoError(t, err)
	}
	require.NoError(t, files.Close())
	archive := zip.NewWriter(&jar)
	entry, err := archive.Create("postgres.txz")
	require.NoError(t, err)
	_, err = entry.Write(storeXZ(tarball.Bytes()))
	require.NoError(t, err)
	require.NoError(t, archive.Close())
	return jar.Bytes()
}

// storeXZ frames up to 64 KiB as an uncompressed xz stream, so the test needs no xz program.
func storeXZ(data []byte) []byte {
	crc := func(b []byte) []byte { return binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE(b)) }
	pad := func(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }
	flags, header := []byte{0, 0}, []byte{2, 0, 0x21, 1, 8, 0, 0, 0}
	block := slices.Concat(header, crc(header), binary.BigEndian.AppendUint16([]byte{1}, uint16(len(data)-1)), data, []byte{0})
	index := pad(binary.AppendUvarint(binary.AppendUvarint([]byte{0, 1}, uint64(len(block))), uint64(len(data))))
	footer := append(binary.LittleEndian.AppendUint32(nil, uint32(len(index)/4)), flags...)
	return slices.Concat([]byte("\xfd7zXZ\x00"), flags, crc(flags), pad(block), index, crc(index), crc(footer), footer, []byte("YZ"))
}

// withOnlyAMirror hides every installed Postgres and every earlier download.
func withOnlyAMirror(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	t.Helper()
	mirror := httptest.NewServer(handler)
	t.Cleanup(mirror.Close)
	places, cache := usualPlaces, rootCache
	t.Cleanup(func() { usualPlaces, rootCache = places, cache })
	usualPlaces, rootCache = nil, reachableDir(t)
	t.Setenv("XDG_CACHE_HOME", rootCache)
	t.Setenv("HOME", rootCache)
	t.Setenv("PATH", "")
	t.Setenv(binVariable, "")
	t.Setenv(mirrorVariable, mirror.URL+"/")
	return mirror
}

func serveJar(jar []byte, checksum [sha256.Size]byte) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch pinned := "-" + string(pinnedBuilds[defaultMajor]) + ".jar"; {
		case strings.HasSuffix(r.URL.Path, pinned):
			_, _ = w.Write(jar)
		case strings.HasSuffix(r.URL.Path, pinned+".sha256"):
			_, _ = fmt.Fprintf(w, "%x", checksum)
		default:
			http.NotFound(w, r)
		}
	}
}

func TestPinnedBuildIsDownloadedOnce(t *testing.T) {
	jar := buildJar(t)
	mirror := withOnlyAMirror(t, serveJar(jar, sha256.Sum256(jar)))
	s := start(t, reachableDir(t))
	require.Contains(t, s.BinDir(), rootCache)
	require.Equal(t, "1", query(t, s.URL("postgres"), "select 1"))

	mirror.Close()
	require.Equal(t, s.BinDir(), installedBinaries(t))
}

func TestFailedDownloadSaysWhatToInstall(t *testing.T) {
	jar := buildJar(t)
	for cause, handler := range map[string]http.HandlerFunc{
		"no version found":       http.NotFound,
		"checksums do not match": serveJar(jar, sha256.Sum256(nil)),
	} {
		withOnlyAMirror(t, handler)
		_, err := Start(t.Context(), Config{Dir: reachableDir(t)})
		require.ErrorContains(t, err, cause)
		require.ErrorContains(t, err, "apt-get install postgresql")
	}
}
