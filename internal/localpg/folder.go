package localpg

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
)

const (
	dataDir      = "pgdata"
	lockFile     = "postgres.lock"
	logFile      = "postgres.log"
	passwordFile = "postgres.password"
	portFile     = "postgres.port"
)

// ErrInUse reports that another server holds the folder.
var ErrInUse = errors.New("the data folder is in use")

// DefaultDir returns the folder where `pgherald dev` keeps its data. For root it is outside
// the home folder, which the server's unprivileged account cannot enter.
func DefaultDir() (string, error) {
	if os.Geteuid() == 0 {
		return "/var/lib/pgherald/dev", nil
	}
	if base := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(base) {
		return filepath.Join(base, "pgherald", "dev"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("choose a data folder: %w", err)
	}
	if runtime.GOOS == "darwin" {
		return filepath.Join(home, "Library", "Application Support", "pgherald", "dev"), nil
	}
	return filepath.Join(home, ".local", "share", "pgherald", "dev"), nil
}

// folder is a server's folder, reserved for this process.
type folder struct {
	dir     string
	account account
	lock    *os.File
}

func openFolder(dir string) (*folder, error) {
	if dir == "" {
		return nil, errors.New("the local Postgres needs a data folder")
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, fmt.Errorf("find the data folder: %w", err)
	}
	f := &folder{dir: dir}
	if f.account, err = serverAccount(f.path(dataDir)); err != nil {
		return nil, err
	}
	if err := f.account.makeReachable(dir); err != nil {
		return nil, err
	}
	if f.lock, err = os.OpenFile(f.path(lockFile), os.O_CREATE|os.O_RDWR, 0o600); err != nil {
		return nil, fmt.Errorf("reserve the data folder: %w", err)
	}
	if err := syscall.Flock(int(f.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = f.lock.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fmt.Errorf("%w: another pgherald runs Postgres in %s; stop it, or choose another folder", ErrInUse, dir)
		}
		return nil, fmt.Errorf("reserve the data folder %s: %w", dir, err)
	}
	return f, nil
}

func (f *folder) release() error {
	if err := f.lock.Close(); err != nil && !errors.Is(err, os.ErrClosed) {
		return fmt.Errorf("release the data folder: %w", err)
	}
	return nil
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, name) }

func (f *folder) read(name string) (string, error) {
	content, err := os.ReadFile(f.path(name))
	return strings.TrimSpace(string(content)), err
}

func (f *folder) write(name, line string) error {
	return os.WriteFile(f.path(name), []byte(line+"\n"), 0o600)
}

// major returns the Postgres version that made the cluster, or 0 if there is none.
func (f *folder) major() (int, error) {
	text, err := f.read(filepath.Join(dataDir, "PG_VERSION"))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, fmt.Errorf("read the data folder: %w", err)
	}
	major, err := strconv.Atoi(text)
	if err != nil || major < oldestMajor {
		return 0, fmt.Errorf("%s holds no cluster of Postgres %d or later (PG_VERSION is %q); choose another folder", f.dir, oldestMajor, text)
	}
	return major, nil
}

// rememberedPort returns the port of the last run, or 0.
func (f *folder) rememberedPort() int {
	text, _ := f.read(portFile)
	port, _ := strconv.Atoi(text)
	return port
}

// isReady reads the status that the server publishes, as pg_ctl does.
func (f *folder) isReady(pid int) bool {
	const statusLine = 7
	text, _ := f.read(filepath.Join(dataDir, "postmaster.pid"))
	lines := strings.Split(text, "\n")
	return len(lines) > statusLine && lines[0] == strconv.Itoa(pid) && lines[statusLine] == "ready"
}

func (f *folder) logSince(offset int64) string {
	content, err := os.ReadFile(f.path(logFile))
	if err != nil {
		return err.Error()
	}
	return strings.TrimSpace(string(content[min(offset, int64(len(content))):]))
}

// initCluster builds the cluster aside and moves it into place, so that an interrupted
// first start leaves nothing half made.
func (f *folder) initCluster(ctx context.Context, bin string) error {
	staging := f.path(dataDir + ".new")
	defer func() { _ = os.RemoveAll(staging) }()
	password := rand.Text()
	passwordCopy, cluster := filepath.Join(staging, "password"), filepath.Join(staging, "cluster")
	if err := errors.Join(
		os.RemoveAll(staging),
		os.Mkdir(staging, 0o700),
		os.WriteFile(passwordCopy, []byte(password), 0o600),
		f.account.own(staging),
		f.account.own(passwordCopy),
		f.write(passwordFile, password),
	); err != nil {
		return fmt.Errorf("prepare the data folder: %w", err)
	}

	var failure error
	for _, locale := range []string{"C.UTF-8", "en_US.UTF-8", "C"} {
		output, err := f.account.command(ctx, filepath.Join(bin, "initdb"),
			"--pgdata", cluster, "--username", Superuser, "--pwfile", passwordCopy, "--auth", "scram-sha-256",
			"--encoding", "UTF8", "--locale", locale, "--no-sync").CombinedOutput()
		if err == nil {
			return os.Rename(cluster, f.path(dataDir))
		}
		failure = fmt.Errorf("create a Postgres cluster in %s: %w\n%s", f.dir, errors.Join(err, ctx.Err()), output)
		if !strings.Contains(string(output), "invalid locale") {
			break
		}
	}
	return failure
}
