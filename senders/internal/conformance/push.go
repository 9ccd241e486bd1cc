package conformance

import (
	"crypto"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
)

// FullPush returns an urgent push that sets every option. It expires in 2100, beyond any longest TTL.
func FullPush(recipient string) *senders.Message {
	m := Message(recipient)
	m.Subject, m.Body, m.Priority, m.ExpiresAt = "Año", "Tom & O'Neil", 8, time.Unix(4102444800, 0)
	m.Options = senders.Options{
		NotificationID: "n1", ActionURL: "/orders/42", Icon: "/icon.png", Badge: "/badge.png", BadgeCount: new(0),
		Image: "https://example.com/a.png", Sound: "ping", CollapseKey: "order-42",
		Data: map[string]json.RawMessage{"order": []byte(`42`), "by": []byte(`"Ana"`)},
	}
	return m
}

// PEM returns a private key in PKCS #8 form and its public key.
func PEM(t testing.TB, key crypto.Signer) (private, public string) {
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	open, err := x509.MarshalPKIXPublicKey(key.Public())
	require.NoError(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: open}))
}
