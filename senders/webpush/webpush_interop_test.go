//go:build interop

package webpush

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/interop"
)

func TestHTTPECEDecryptsTheBody(t *testing.T) {
	public, private, err := GenerateKeys()
	require.NoError(t, err)
	m := message(senders.Device{Key: public, Auth: browser.Auth})
	decrypt := func() string {
		return interop.Node(t, `
			const [body, key, authSecret] = process.argv.slice(1)
			const privateKey = require('crypto').createECDH('prime256v1')
			privateKey.setPrivateKey(Buffer.from(key, 'base64url'))
			console.log(require('http_ece').decrypt(Buffer.from(body, 'base64url'), {version: 'aes128gcm', privateKey, authSecret}).toString())`,
			encode(send(t, m, 201, "").body), private, browser.Auth)
	}
	assert.JSONEq(t, `{"id": "`+m.ID+`", "notification_id": "n1", "title": "Año", "body": "Tom & O'Neil", "url": "/orders/42",
		"icon": "/icon.png", "badge": "/badge.png", "image": "https://example.com/a.png", "tag": "order-42",
		"data": {"order": 42, "by": "Ana"}}`, decrypt())
	m.Body = strings.Repeat("a", 5000)
	assert.Len(t, decrypt(), maxPlaintext)
}

func TestJoseVerifiesTheVAPIDToken(t *testing.T) {
	e := send(t, message(browser), 201, "")
	assert.Equal(t, "mailto:ops@example.com true "+publicKey, interop.Node(t, `
		const [, token, k] = process.argv[1].match(/^vapid t=(\S+), k=(\S+)$/)
		import('jose').then(async jose => {
			const key = await require('crypto').subtle.importKey('raw', Buffer.from(k, 'base64url'), {name: 'ECDSA', namedCurve: 'P-256'}, false, ['verify'])
			const {payload} = await jose.jwtVerify(token, key, {audience: process.argv[2]})
			console.log([payload.sub, payload.exp - Date.now() / 1000 < 86400, k].join(' '))
		})`, e.header.Get("Authorization"), e.origin))
}
