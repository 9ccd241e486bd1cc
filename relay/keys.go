package relay

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgherald/pgherald/relay/secrets"
	"github.com/pgherald/pgherald/relay/store"
)

// keys is a keyring that reloads when it meets a newer sealing key.
type keys struct {
	db     secrets.Querier
	master *secrets.MasterKey
	ring   atomic.Pointer[secrets.Keyring]

	mu       sync.Mutex
	reloaded time.Time
}

func loadKeys(ctx context.Context, db secrets.Querier, master *secrets.MasterKey) (*keys, error) {
	ring, err := secrets.Load(ctx, db, master)
	k := &keys{db: db, master: master}
	k.ring.Store(ring)
	return k, err
}

// Open returns a sealed value.
func (k *keys) Open(ctx context.Context, s store.Sealed) (string, error) {
	value, err := k.ring.Load().Open(s.Bytes, s.Binding)
	if !errors.Is(err, secrets.ErrUnknownKey) {
		return value, err
	}
	if err := k.reload(ctx); err != nil {
		return "", err
	}
	return k.ring.Load().Open(s.Bytes, s.Binding)
}

// Reseal seals a value in the form that is quick to open.
func (k *keys) Reseal(binding, value string) []byte { return k.ring.Load().Reseal(binding, value) }

func (k *keys) reload(ctx context.Context) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if time.Since(k.reloaded) < time.Second {
		return nil
	}
	defer func() { k.reloaded = time.Now() }()
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	ring, err := secrets.Load(ctx, k.db, k.master)
	if err == nil {
		k.ring.Store(ring)
	}
	return err
}
