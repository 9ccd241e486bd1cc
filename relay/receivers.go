package relay

import (
	"context"
	"sync"

	"github.com/pgherald/pgherald/internal/store"
	"github.com/pgherald/pgherald/senders"
)

// maxReceivers bounds the memory of opened channels. Opening one again is cheap.
const maxReceivers = 4096

// receivers keeps the senders that verify callbacks, apart from those that the scheduler owns.
type receivers struct {
	courier *courier
	mu      sync.Mutex
	byID    map[store.ID]*provider
}

// get reads the channel each time, so that a changed secret counts at once.
func (rs *receivers) get(ctx context.Context, id store.ID) (senders.Receiver, error) {
	if !id.Valid {
		return nil, nil
	}
	channels, err := rs.courier.db.Channels(ctx, []store.ID{id})
	if err != nil || len(channels) == 0 {
		return nil, err
	}
	p := rs.provider(channels[0])
	sender, err := p.opened.get(ctx, rs.courier, p)
	receiver, _ := sender.(senders.Receiver)
	return receiver, err
}

// provider needs no closing, since it never sends.
func (rs *receivers) provider(c store.Channel) *provider {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	p := rs.byID[c.ID]
	if p == nil || p.channel.Version != c.Version {
		if rs.byID == nil || len(rs.byID) >= maxReceivers {
			rs.byID = map[store.ID]*provider{}
		}
		p = &provider{channel: c}
		rs.byID[c.ID] = p
	}
	return p
}
