// Package interop runs other people's implementations for the tests that have the build tag interop.
package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Dir returns the folder that holds node_modules and bin/mailpit. .ci/run fills it.
func Dir(t testing.TB) string {
	t.Helper()
	dir := os.Getenv("PGHERALD_INTEROP")
	require.DirExists(t, filepath.Join(dir, "node_modules"), "set PGHERALD_INTEROP as .ci/run does")
	return dir
}

// Command returns Node, ready to run a CommonJS script that may require the installed packages. It ends with the test.
func Command(t testing.TB, script string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "node", append([]string{"-e", script, "--"}, args...)...)
	cmd.Dir = Dir(t)
	return cmd
}

// Node runs a script to its end, and returns what it printed. The arguments start at process.argv[1].
func Node(t testing.TB, script string, args ...string) string {
	t.Helper()
	var problems strings.Builder
	cmd := Command(t, script, args...)
	cmd.Stderr = &problems
	out, err := cmd.Output()
	require.NoError(t, err, problems.String())
	return strings.TrimSpace(string(out))
}
