// Package reply makes a provider's words safe to store.
package reply

import (
	"strings"
	"unicode/utf8"

	"github.com/pgherald/pgherald/senders"
)

// Shorter values occur in replies by chance, and hiding them there would give them away.
const minSecret = 6

// Clean returns text as valid UTF-8 without NUL or the given secrets, at most [senders.MaxReply] long.
func Clean(text string, secrets ...string) string {
	if text == "" {
		return ""
	}
	for _, secret := range secrets {
		if len(secret) >= minSecret {
			text = strings.ReplaceAll(text, secret, "[redacted]")
		}
	}
	text = strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", ""), "\uFFFD")
	if end := senders.MaxReply; len(text) > end {
		for !utf8.RuneStart(text[end]) {
			end--
		}
		text = text[:end]
	}
	return strings.TrimSpace(text)
}
