package mimemail

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	mathrand "math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-msgauth/dkim"
	"github.com/jhillyerd/enmime/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
)

func sample() *Mail {
	return &Mail{
		ID: "0193", Date: time.Now(), From: Address{"Shop", "shop@example.com"}, To: Address{Spec: "ana@example.org"},
		Subject: "Hello", Text: "Hello",
	}
}

// readBack also checks what every message must satisfy on the wire.
func readBack(t *testing.T, m *Mail) *enmime.Envelope {
	raw, err := m.Bytes(nil)
	require.NoError(t, err)
	require.True(t, isASCII(string(raw)))
	require.True(t, bytes.HasSuffix(raw, []byte("\r\n")))
	for line := range strings.SplitSeq(string(raw), "\r\n") {
		require.LessOrEqual(t, len(line), 998)
		require.False(t, strings.ContainsAny(line, "\r\n\x00"), line)
	}
	parser := enmime.NewParser(enmime.DisableTextConversion(true), enmime.DisableCharacterDetection(true))
	parsed, err := parser.ReadEnvelope(bytes.NewReader(raw))
	require.NoError(t, err)
	require.Empty(t, parsed.Errors)
	return parsed
}

func TestSecondParserReadsBackAnyText(t *testing.T) {
	pieces := []string{"a", " ", "  ", "\n", "\n.\n", "ñ", "日本語", "🎉", "=", `"`, `\`, ",", "<b>", "Tom & O'Neil", "\n--=_pgherald_alternative\n", strings.Repeat("x", 1200)}
	random := mathrand.New(mathrand.NewPCG(1, 2))
	text := func() string {
		s := "x"
		for range random.IntN(12) {
			s += pieces[random.IntN(len(pieces))]
		}
		return s
	}
	for i := range 200 {
		m := sample()
		m.Subject, m.Text, m.To.Name = text(), text(), text()
		if i%2 == 0 {
			m.HTML = text()
		}
		parsed := readBack(t, m)
		require.Equal(t, oneLine(m.Subject), parsed.GetHeader("Subject"))
		require.Equal(t, m.Text, newlines.Replace(parsed.Text))
		require.Equal(t, m.HTML, newlines.Replace(parsed.HTML))
		to, err := parsed.AddressList("To")
		require.NoError(t, err)
		require.Len(t, to, 1)
		require.Equal(t, "ana@example.org", to[0].Address)
	}
}

func TestLineBreakMakesNoSecondHeader(t *testing.T) {
	m := sample()
	m.Subject, m.From.Name, m.To.Name = "Hi\r\nBcc: x@example.com", "Shop,\n\"Inc\"", "Peña,\rJosé"
	parsed := readBack(t, m)
	assert.Equal(t, "Hi Bcc: x@example.com", parsed.GetHeader("Subject"))
	assert.Empty(t, parsed.GetHeader("Bcc"))
	assert.Equal(t, "<0193@example.com>", parsed.GetHeader("Message-ID"))
	for header, name := range map[string]string{"From": `Shop, "Inc"`, "To": "Peña, José"} {
		list, err := parsed.AddressList(header)
		require.NoError(t, err)
		assert.Equal(t, name, list[0].Name)
	}
}

func TestSubjectThatLooksEncodedIsEncodedAgain(t *testing.T) {
	assert.Equal(t, []string{"=?utf-8?b?PT91dGYtOD9xP2E/PQ==?="}, textWords("=?utf-8?q?a?="))
}

func TestAttachmentsKeepNameTypeAndBytes(t *testing.T) {
	m := sample()
	m.HTML = "<p>Hello</p>"
	binary := bytes.Repeat([]byte{0, 255, '\r', '\n', '.'}, 999)
	m.Attachments = []senders.Attachment{
		{Filename: "factura año 日本.pdf", Content: binary},
		{Filename: "a\r\n\"b\".bin", ContentType: "text/plain\r\nX-Extra: 1", Content: binary},
		{Filename: strings.Repeat("é", 900) + ".eml", ContentType: "message/rfc822", Content: binary},
		{ContentType: "image/png"},
	}
	parsed := readBack(t, m)
	assert.Equal(t, "Hello", parsed.Text)
	require.Len(t, parsed.Attachments, 4)
	for i, want := range [][2]string{
		{"factura año 日本.pdf", "application/pdf"},
		{`a "b".bin`, "application/octet-stream"},
		{strings.Repeat("é", 125) + ".eml", "application/octet-stream"},
		{"attachment", "image/png"},
	} {
		got := parsed.Attachments[i]
		assert.Equal(t, want, [2]string{got.FileName, got.ContentType})
		assert.True(t, bytes.Equal(m.Attachments[i].Content, got.Content))
	}
}

func TestAddressesAreFitForTheEnvelope(t *testing.T) {
	for text, want := range map[string]string{
		" ana@example.org ": "ana@example.org", "Ana <ana+x@example.org>": "ana+x@example.org",
		"ana@Bücher.example": "ana@xn--bcher-kva.example", "josé@example.org": "josé@example.org",
		`"a b"@example.org`: `"a b"@example.org`,
		"":                  "", "ana": "", "a@example.org, b@example.org": "", "a@example.org>\r\nDATA": "",
		strings.Repeat("a", 250) + "@example.org": "",
	} {
		got, err := ParseAddress(text)
		assert.Equal(t, want, got.Spec, text)
		assert.Equal(t, want == "", err != nil, text)
	}
}

func TestDKIMVerifiesWithEveryKeyFormat(t *testing.T) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 1024)
	require.NoError(t, err)
	edPublic, edKey, err := ed25519.GenerateKey(rand.Reader)
	require.NoError(t, err)
	der := func(der []byte, err error) []byte {
		require.NoError(t, err)
		return der
	}
	toPEM := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	rsaRecord := "v=DKIM1; k=rsa; p=" + base64.StdEncoding.EncodeToString(der(x509.MarshalPKIXPublicKey(&rsaKey.PublicKey)))
	pkcs8 := toPEM("PRIVATE KEY", der(x509.MarshalPKCS8PrivateKey(rsaKey)))

	for key, record := range map[string]string{
		toPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey)): rsaRecord,
		"\uFEFF" + strings.ReplaceAll(pkcs8, "\n", "\r\n"):            rsaRecord,
		strings.ReplaceAll(pkcs8, "\n", `\r\n`):                       rsaRecord,
		toPEM("PRIVATE KEY", der(x509.MarshalPKCS8PrivateKey(edKey))): "v=DKIM1; k=ed25519; p=" + base64.StdEncoding.EncodeToString(edPublic),
	} {
		signer, err := NewDKIM("example.com", "s_1", key)
		require.NoError(t, err)
		m := sample()
		m.Subject, m.HTML = strings.Repeat("Año nuevo ", 20), "<p>¡Hola!</p>"
		raw, err := m.Bytes(signer)
		require.NoError(t, err)
		verify := func(raw []byte) error {
			results, err := dkim.VerifyWithOptions(bytes.NewReader(raw), &dkim.VerifyOptions{LookupTXT: func(name string) ([]string, error) {
				assert.Equal(t, "s_1._domainkey.example.com", name)
				return []string{record}, nil
			}})
			require.NoError(t, err)
			require.Len(t, results, 1)
			return results[0].Err
		}
		assert.NoError(t, verify(raw))
		assert.Error(t, verify(bytes.Replace(raw, []byte("ana@"), []byte("eve@"), 1)))
	}
}
