// Package push holds what FCM, APNs and Web Push share: size limits, delivery hints and cached tokens.
package push

import (
	"crypto/sha256"
	"encoding/base64"
	"strconv"
	"strings"
	"time"

	"github.com/pgherald/pgherald/senders"
)

// Timeout bounds one request, and one wait for another send.
const Timeout = 30 * time.Second

// maxTTL is the longest that FCM accepts.
const maxTTL = 28 * 24 * time.Hour

// The urgencies, spelled as Web Push spells them.
const (
	Low    = "low"
	Normal = "normal"
	High   = "high"
)

// Urgency maps a message's priority to Low, Normal or High.
func Urgency(m *senders.Message) string {
	switch {
	case m.Priority >= 8:
		return High
	case m.Priority <= 2:
		return Low
	}
	return Normal
}

// TTL returns the whole seconds for which a service may hold m for an offline device.
func TTL(m *senders.Message) string {
	left := maxTTL
	if !m.ExpiresAt.IsZero() {
		left = min(max(time.Until(m.ExpiresAt), 0), maxTTL)
	}
	return strconv.Itoa(int(left / time.Second))
}

// Digest turns any collapse key into 32 base64url characters, which every provider accepts.
func Digest(key string) string {
	sum := sha256.Sum256([]byte(key))
	return base64.RawURLEncoding.EncodeToString(sum[:24])
}

// ShortKey returns a collapse key as it is if a 64-byte header can carry it, and otherwise its digest.
func ShortKey(key string) string {
	if len(key) > 64 || strings.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return Digest(key)
	}
	return key
}

// WebHeaders returns the delivery hints for a browser's push service.
func WebHeaders(m *senders.Message) map[string]string {
	headers := map[string]string{"TTL": TTL(m), "Urgency": Urgency(m)}
	if key := m.Options.CollapseKey; key != "" {
		headers["Topic"] = Digest(key)
	}
	return headers
}

// AppleHeaders returns the delivery hints for APNs, whether it is reached directly or through FCM.
func AppleHeaders(m *senders.Message) map[string]string {
	expiry := m.ExpiresAt
	if expiry.IsZero() {
		expiry = time.Now().Add(maxTTL)
	}
	// Anything under 10 lets the device put an alert off to save power.
	headers := map[string]string{"apns-push-type": "alert", "apns-priority": "10", "apns-expiration": strconv.FormatInt(expiry.Unix(), 10)}
	if Urgency(m) == Low {
		headers["apns-priority"] = "5"
	}
	if key := m.Options.CollapseKey; key != "" {
		headers["apns-collapse-id"] = ShortKey(key)
	}
	return headers
}
