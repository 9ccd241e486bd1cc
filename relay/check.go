package relay

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pgherald/pgherald/internal/store"
	"github.com/pgherald/pgherald/senders"
)

// CheckChannels opens each active channel's secrets and builds its sender, as a first send would, and dials nothing.
// It calls fault for each that fails. Its own error is the database's, or the master key's.
func CheckChannels(ctx context.Context, pool *pgxpool.Pool, masterKey string, fault func(id, provider string, err error)) error {
	keys, err := loadKeys(ctx, pool, masterKey)
	if err != nil {
		return err
	}
	c := &courier{db: store.New(pool, time.Minute), keys: keys, network: senders.NewNetwork(nil)}
	ids, err := c.db.ActiveChannels(ctx)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(ids, 500) {
		channels, err := c.db.Channels(ctx, some)
		if err != nil {
			return err
		}
		for _, channel := range channels {
			p := &provider{channel: channel}
			if _, err := p.opened.get(ctx, c, p); err != nil {
				fault(channel.ID.String(), channel.Provider, err)
			}
			p.close()
		}
	}
	return nil
}
