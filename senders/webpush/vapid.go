package webpush

import (
	"crypto/ecdsa"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	// Services allow 24 hours; the rest is room for a wrong clock.
	tokenLife  = 12 * time.Hour
	renewAfter = 6 * time.Hour
	// maxOrigins bounds the cache, since subscribers choose the origins.
	maxOrigins = 256
)

// vapid signs for the application server (RFC 8292). It reuses each JWT, as Apple wants no more than one an hour.
type vapid struct {
	key     *ecdsa.PrivateKey
	public  string
	subject string

	mu       sync.Mutex
	byOrigin map[string]credential
}

type credential struct {
	token         string
	renewAt, used time.Time
}

func (v *vapid) token(origin string, now time.Time) (string, error) {
	now = now.Round(0) // The service goes by the wall clock, which runs on while a machine sleeps.
	v.mu.Lock()
	defer v.mu.Unlock()
	c, cached := v.byOrigin[origin]
	if !now.Before(c.renewAt) {
		token, err := jwt.NewWithClaims(jwt.SigningMethodES256,
			jwt.MapClaims{"aud": origin, "sub": v.subject, "exp": now.Add(tokenLife).Unix()}).SignedString(v.key)
		if err != nil {
			return "", err
		}
		c = credential{token: token, renewAt: now.Add(renewAfter)}
	}
	if !cached && len(v.byOrigin) >= maxOrigins {
		v.dropLeastRecent()
	}
	c.used = now
	v.byOrigin[origin] = c
	return c.token, nil
}

func (v *vapid) dropLeastRecent() {
	var oldest string
	for origin, c := range v.byOrigin {
		if oldest == "" || c.used.Before(v.byOrigin[oldest].used) {
			oldest = origin
		}
	}
	delete(v.byOrigin, oldest)
}
