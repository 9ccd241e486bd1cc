package localpg

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const parentVariable = "LOCALPG_TEST_PARENT_DIR"

// The parent is a copy of this test binary. It runs as an ordinary user even under root.
func TestServerDiesWithAKilledParent(t *testing.T) {
	if dir := os.Getenv(parentVariable); dir != "" {
		fmt.Println(start(t, dir).URL("postgres"))
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	dir := reachableDir(t)
	user, err := serverAccount("")
	require.NoError(t, err)
	require.NoError(t, user.own(dir))
	self, err := os.ReadFile("/proc/self/exe")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "parent"), self, 0o755))

	parent := user.command(t.Context(), filepath.Join(dir, "parent"), "-test.run", "^"+t.Name()+"$")
	parent.Env = append(parent.Env, parentVariable+"="+dir, binVariable+"="+installedBinaries(t))
	_, err = parent.StdinPipe()
	require.NoError(t, err)
	output, err := parent.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, parent.Start())
	url, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(t, err)
	require.Equal(t, "1", query(t, strings.TrimSpace(url), "select 1"))

	require.NoError(t, parent.Process.Kill())
	require.Error(t, parent.Wait())
	require.Eventually(t, func() bool {
		_, err := os.Stat(filepath.Join(dir, dataDir, "postmaster.pid"))
		return os.IsNotExist(err)
	}, time.Minute, 10*time.Millisecond)
	require.Equal(t, "1", query(t, start(t, dir).URL("postgres"), "select 1"))
}
