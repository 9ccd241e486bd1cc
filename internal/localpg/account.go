package localpg

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// account is who runs the server. The zero value is the current user; root, whom
// Postgres refuses, borrows an unprivileged account.
type account struct {
	credential *syscall.Credential
}

func serverAccount(data string) (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	if info, err := os.Stat(data); err == nil {
		if owner := info.Sys().(*syscall.Stat_t); owner.Uid != 0 {
			return account{&syscall.Credential{Uid: owner.Uid, Gid: owner.Gid}}, nil
		}
	}
	for _, name := range []string{"postgres", "nobody"} {
		found, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseInt(found.Uid, 10, 64)
		gid, gidErr := strconv.ParseInt(found.Gid, 10, 64)
		if uidErr == nil && gidErr == nil && uid != 0 {
			return account{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, nil
		}
	}
	return account{}, errors.New(`no account to run Postgres, which refuses root: create the user "postgres", or run as an ordinary user`)
}

// command prepares a program to run as the account, in a process group of its own and
// without the PG* variables, which describe some other server.
func (a account) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = "/"
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PG") }), "LC_ALL=C")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: a.credential}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	dieWithParent(cmd.SysProcAttr)
	return cmd
}

func (a account) own(path string) error {
	if a.credential == nil {
		return nil
	}
	return os.Chown(path, int(a.credential.Uid), int(a.credential.Gid))
}

// makeReachable creates dir so that the account can pass through it. Folders above it that
// exist already are not ours to open up.
func (a account) makeReachable(dir string) error {
	if a.credential == nil {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return fmt.Errorf("create a folder for Postgres: %w", err)
		}
		return nil
	}
	parent := filepath.Dir(dir)
	if _, err := os.Stat(parent); errors.Is(err, os.ErrNotExist) {
		if err := a.makeReachable(parent); err != nil {
			return err
		}
	}
	if closed := a.firstClosed(parent); closed != "" {
		return fmt.Errorf("cannot use %s: under root, Postgres runs as user id %d, who may not enter %s; "+
			"choose a folder elsewhere, such as in /var/lib", dir, a.credential.Uid, closed)
	}
	if err := os.MkdirAll(dir, 0o711); err != nil {
		return fmt.Errorf("create a folder for Postgres: %w", err)
	}
	info, err := os.Stat(dir)
	if err != nil || a.canEnter(info) {
		return err
	}
	return os.Chmod(dir, info.Mode()|0o011)
}

// firstClosed returns a folder on the way to dir that the account cannot enter, or "".
func (a account) firstClosed(dir string) string {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if info, err := os.Stat(dir); err == nil && !a.canEnter(info) {
			return dir
		}
	}
	return ""
}

func (a account) canEnter(info os.FileInfo) bool {
	switch owner := info.Sys().(*syscall.Stat_t); {
	case owner.Uid == a.credential.Uid:
		return info.Mode()&0o100 != 0
	case owner.Gid == a.credential.Gid:
		return info.Mode()&0o010 != 0
	default:
		return info.Mode()&0o001 != 0
	}
}
