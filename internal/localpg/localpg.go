// Package localpg runs a private Postgres server out of one folder, for tests,
// `pgherald dev` and the benchmark. It listens on loopback only and asks for a password.
package localpg

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Superuser is the name of the server's superuser.
const Superuser = "postgres"

const (
	host          = "127.0.0.1"
	startAttempts = 10
	stopPatience  = 30 * time.Second
)

// Config describes a server.
type Config struct {
	// Dir holds the data, password, port and log. It is created if missing.
	Dir string
	// Settings are server settings, such as "wal_level": "logical".
	Settings map[string]string
	// Tools names client programs, such as pg_dump, that the server must come with.
	Tools []string
	// Progress, if set, is told of slow steps such as a download.
	Progress func(message string)
}

// Server is a Postgres server that this process owns. Its methods are safe for concurrent use.
type Server struct {
	folder   *folder
	bin      string
	settings map[string]string
	password string
	port     int

	mu      sync.Mutex
	process *os.Process
	exited  chan struct{}
}

// Start creates the cluster if the folder has none, and returns once the server accepts
// connections. The context bounds only the start; call Close to end the server.
func Start(ctx context.Context, cfg Config) (*Server, error) {
	f, err := openFolder(cfg.Dir)
	if err != nil {
		return nil, err
	}
	s := &Server{folder: f, settings: maps.Clone(cfg.Settings)}
	if err := s.boot(ctx, cfg.Tools, cfg.Progress); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) boot(ctx context.Context, tools []string, progress func(string)) (err error) {
	if progress == nil {
		progress = func(string) {}
	}
	major, err := s.folder.major()
	if err != nil {
		return err
	}
	if s.bin, err = findBinaries(ctx, major, tools, s.folder.account, progress); err != nil {
		return err
	}
	if major == 0 {
		if err := s.folder.initCluster(ctx, s.bin); err != nil {
			return err
		}
	}
	if s.password, err = s.folder.read(passwordFile); err != nil {
		return fmt.Errorf("read the password of the local Postgres: %w", err)
	}
	// Another process may take the port between our probe and the server's bind, and the
	// server of a parent that was just killed may still be shutting down.
	for attempt := 1; ; attempt++ {
		if s.port, err = freePort(s.folder.rememberedPort()); err != nil {
			return err
		}
		if err = s.launch(ctx); err == nil {
			return s.folder.write(portFile, strconv.Itoa(s.port))
		}
		passing := strings.Contains(err.Error(), "could not bind") || strings.Contains(err.Error(), `lock file "postmaster.pid"`)
		if !passing || attempt == startAttempts {
			return err
		}
		time.Sleep(300 * time.Millisecond)
	}
}

// Port returns the server's TCP port on 127.0.0.1.
func (s *Server) Port() int { return s.port }

// BinDir returns the folder of the server's binaries.
func (s *Server) BinDir() string { return s.bin }

// LogPath returns the file that the server logs to.
func (s *Server) LogPath() string { return s.folder.path(logFile) }

// URL returns the superuser's connection URL for a database. "postgres" always exists.
func (s *Server) URL(database string) string { return s.URLAs(Superuser, s.password, database) }

// URLAs returns the connection URL for a login that the caller created.
func (s *Server) URLAs(user, password, database string) string {
	u := url.URL{
		Scheme:   "postgres",
		User:     url.UserPassword(user, password),
		Host:     net.JoinHostPort(host, strconv.Itoa(s.port)),
		Path:     "/" + database,
		RawQuery: "sslmode=disable",
	}
	return u.String()
}

// Stop shuts the server down cleanly, ending its sessions. The folder stays reserved for Restart.
func (s *Server) Stop() error { return s.halt(syscall.SIGINT) }

// Crash ends the server without a checkpoint, so that the next start runs recovery.
func (s *Server) Crash() error { return s.halt(syscall.SIGQUIT) }

// Restart starts the server again on the same port, stopping it first if it runs.
func (s *Server) Restart(ctx context.Context) error {
	if err := s.Stop(); err != nil {
		return err
	}
	return s.launch(ctx)
}

// Close stops the server and releases the folder. The data stays.
func (s *Server) Close() error { return errors.Join(s.Stop(), s.folder.release()) }

func (s *Server) halt(signal syscall.Signal) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.haltLocked(signal)
}

func (s *Server) haltLocked(signal syscall.Signal) error {
	if s.process == nil {
		return nil
	}
	for _, next := range []syscall.Signal{signal, syscall.SIGQUIT} {
		if err := s.process.Signal(next); err != nil && !errors.Is(err, os.ErrProcessDone) {
			return fmt.Errorf("stop Postgres: %w", err)
		}
		select {
		case <-s.exited:
			s.process = nil
			return nil
		case <-time.After(stopPatience):
		}
	}
	return fmt.Errorf("stop Postgres: process %d does not exit; see %s", s.process.Pid, s.LogPath())
}

func (s *Server) launch(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	log, err := os.OpenFile(s.LogPath(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return fmt.Errorf("open the Postgres log: %w", err)
	}
	defer func() { _ = log.Close() }()
	before, err := log.Stat()
	if err != nil {
		return fmt.Errorf("open the Postgres log: %w", err)
	}

	cmd := s.folder.account.command(context.WithoutCancel(ctx), filepath.Join(s.bin, "postgres"), s.arguments()...)
	cmd.Stdout, cmd.Stderr = log, log
	if s.exited, err = supervise(cmd); err != nil {
		return fmt.Errorf("start Postgres: %w", err)
	}
	s.process = cmd.Process

	for !s.folder.isReady(cmd.Process.Pid) {
		select {
		case <-s.exited:
			s.process = nil
			return fmt.Errorf("start Postgres in %s: it exited, saying:\n%s", s.folder.dir, s.folder.logSince(before.Size()))
		case <-ctx.Done():
			return errors.Join(fmt.Errorf("start Postgres: %w", ctx.Err()), s.haltLocked(syscall.SIGQUIT))
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

func (s *Server) arguments() []string {
	args := []string{
		"-D", s.folder.path(dataDir), "-p", strconv.Itoa(s.port),
		"-c", "listen_addresses=" + host, "-c", "unix_socket_directories=", "-c", "lc_messages=C",
	}
	for _, name := range slices.Sorted(maps.Keys(s.settings)) {
		args = append(args, "-c", name+"="+s.settings[name])
	}
	return args
}

// supervise starts cmd and returns a channel that is closed when it exits.
func supervise(cmd *exec.Cmd) (chan struct{}, error) {
	started, exited := make(chan error), make(chan struct{})
	go func() {
		// Linux sends the parent-death signal when the starting thread ends, so that thread is kept.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(exited)
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait() // The log says more than the exit status.
		}
	}()
	return exited, <-started
}

// freePort returns the preferred port if it is free, else any free one.
func freePort(preferred int) (int, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(preferred)))
	if err != nil && preferred != 0 {
		return freePort(0)
	}
	if err != nil {
		return 0, fmt.Errorf("find a free port for Postgres: %w", err)
	}
	return listener.Addr().(*net.TCPAddr).Port, listener.Close()
}
