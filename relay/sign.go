package relay

import (
	"context"
	"errors"

	"github.com/pgherald/pgherald/relay/secrets"
)

// Sign signs a link's payload.
func (k *keys) Sign(purpose string, payload []byte) []byte {
	return k.ring.Load().Sign(purpose, payload)
}

// Verify checks a link, which another relay may have signed with a newer key.
func (k *keys) Verify(ctx context.Context, purpose string, signed []byte) ([]byte, error) {
	payload, err := k.ring.Load().Verify(purpose, signed)
	if errors.Is(err, secrets.ErrUnknownKey) && k.reload(ctx) == nil {
		return k.ring.Load().Verify(purpose, signed)
	}
	return payload, err
}
