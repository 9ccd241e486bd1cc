//go:build interop

package smtp

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/conformance"
	"github.com/pgherald/pgherald/senders/internal/interop"
)

// startMailpit returns a sender that mails to Mailpit, and the URL of the latest message.
func startMailpit(t *testing.T, c config) (senders.Sender, string) {
	var ports [2]net.Listener
	for i := range ports {
		var err error
		ports[i], err = net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
	}
	mailpit := exec.CommandContext(t.Context(), filepath.Join(interop.Dir(t), "bin", "mailpit"),
		"--smtp", ports[0].Addr().String(), "--listen", ports[1].Addr().String(), "--database", filepath.Join(t.TempDir(), "mail.db"),
		"--disable-version-check", "--smtp-disable-rdns", "--smtp-auth-accept-any", "--smtp-auth-allow-insecure")
	for _, port := range ports {
		require.NoError(t, port.Close())
	}
	require.NoError(t, mailpit.Start())
	t.Cleanup(func() { _ = mailpit.Wait() })
	for _, port := range ports {
		require.Eventually(t, func() bool {
			conn, err := net.Dial("tcp", port.Addr().String())
			return err == nil && conn.Close() == nil
		}, time.Minute, 20*time.Millisecond)
	}
	s, err := New(keysFor(t, ports[0], c), conformance.Env(t))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	return s, "http://" + ports[1].Addr().String() + "/api/v1/message/latest"
}

func download(t *testing.T, url string) []byte {
	resp, err := http.Get(url)
	require.NoError(t, err)
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, resp.StatusCode, string(body))
	return body
}

func TestMailpitReadsTheMailAndMailauthVerifiesIt(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	require.NoError(t, err)
	s, latest := startMailpit(t, config{Username: "mailer", Password: "hunter2", DKIMSelector: "mail",
		DKIMPrivateKey: string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}))})
	m := conformance.Message(recipient)
	m.Subject, m.Body, m.HTML, m.UnsubscribeURL = "Año nuevo", ".¡Hola!", "<p>¡Hola!</p>", "https://example.com/u/"+strings.Repeat("x", 300)
	m.Options = senders.Options{BCC: []string{"hidden@example.org"}, Attachments: []senders.Attachment{{Filename: "año.bin", Content: []byte{0, 255}}}}
	result := s.Send(t.Context(), m)
	require.Equal(t, senders.Sent, result.Class, result.Reply)

	var got struct {
		Subject, Text, HTML string
		Bcc                 []struct{ Address string }
		Attachments         []struct{ FileName string }
	}
	require.NoError(t, json.Unmarshal(download(t, latest), &got))
	assert.Equal(t, []string{m.Subject, m.Body, m.HTML}, []string{got.Subject, strings.TrimSpace(got.Text), strings.TrimSpace(got.HTML)})
	assert.Equal(t, []struct{ Address string }{{"hidden@example.org"}}, got.Bcc)
	assert.Equal(t, []struct{ FileName string }{{"año.bin"}}, got.Attachments)

	verify := func(mail string) []string {
		return strings.Fields(interop.Node(t, `
			const [mail, key] = process.argv.slice(1)
			const resolver = async name => name === 'mail._domainkey.example.com' ? [['v=DKIM1; k=rsa; p=' + key]] : []
			require('mailauth/lib/dkim/verify').dkimVerify(Buffer.from(mail), {resolver}).then(({results: [r]}) =>
				console.log(r.status.result, r.signingHeaders.keys.toLowerCase().replaceAll(':', ' ')))`,
			mail, base64.StdEncoding.EncodeToString(public)))
	}
	raw := string(download(t, latest+"/raw"))
	assert.Subset(t, verify(raw), []string{"pass", "list-unsubscribe", "list-unsubscribe-post"})
	assert.NotContains(t, verify(strings.Replace(raw, "example.com/u/", "example.net/u/", 1)), "pass")
}
