package localpg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	embeddedpostgres "github.com/fergusstrange/embedded-postgres"
)

const (
	defaultMajor   = 18
	defaultMirror  = "https://repo1.maven.org/maven2"
	mirrorVariable = "PGHERALD_PG_MIRROR"
)

var pinnedBuilds = map[int]embeddedpostgres.PostgresVersion{15: "15.13.0", 16: "16.9.0", 17: "17.5.0", 18: "18.3.0"}

// rootCache is outside root's home folder, which the server's account cannot enter.
var rootCache = "/var/cache"

// download returns the binaries of a pinned build, fetching it unless it is cached.
func download(ctx context.Context, major int, as account, progress func(string)) (string, error) {
	version, ok := pinnedBuilds[cmp.Or(major, defaultMajor)]
	if !ok {
		return "", fmt.Errorf("no build of Postgres %d is pinned", major)
	}
	cache, err := cacheDir(as)
	if err != nil {
		return "", err
	}
	home := filepath.Join(cache, "postgres-"+string(version))
	if _, err := os.Stat(home); err != nil {
		progress(fmt.Sprintf("Downloading Postgres %s to %s", version, home))
		// The library takes no context, so a cancelled download is left to finish unobserved.
		done := make(chan error, 1)
		go func() { done <- fetch(version, home) }()
		select {
		case err = <-done:
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			return "", err
		}
	}
	bin := filepath.Join(home, "bin")
	return bin, checkBinaries(ctx, bin, major, as)
}

func cacheDir(as account) (string, error) {
	base := rootCache
	if as.credential == nil {
		var err error
		if base, err = os.UserCacheDir(); err != nil {
			return "", fmt.Errorf("choose a folder for the download: %w", err)
		}
	}
	dir := filepath.Join(base, "pgherald")
	return dir, as.makeReachable(dir)
}

// fetch unpacks a build aside and then moves it to home, so home is complete if it exists.
func fetch(version embeddedpostgres.PostgresVersion, home string) error {
	staging, err := os.MkdirTemp(filepath.Dir(home), "download-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(staging) }()
	unpacked := filepath.Join(staging, "unpacked")

	// The library only downloads as part of starting a server, which it cannot do as root.
	// A data path that cannot exist stops it right after unpacking.
	impossible := filepath.Join(os.DevNull, "data")
	err = embeddedpostgres.NewDatabase(embeddedpostgres.DefaultConfig().
		Version(version).
		BinaryRepositoryURL(strings.TrimRight(cmp.Or(os.Getenv(mirrorVariable), defaultMirror), "/")).
		CachePath(staging).RuntimePath(filepath.Join(staging, "runtime")).BinariesPath(unpacked).
		DataPath(impossible).Port(0).Logger(io.Discard)).Start()
	if err != nil && !strings.Contains(err.Error(), impossible) {
		return err
	}
	if err := makeReadable(unpacked); err != nil {
		return err
	}
	if err := os.Rename(unpacked, home); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// makeReadable undoes a strict umask, since another account may run the binaries.
func makeReadable(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type()&fs.ModeSymlink != 0 {
			return err
		}
		return os.Chmod(path, 0o755)
	})
}
