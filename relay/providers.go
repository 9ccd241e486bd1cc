package relay

import (
	"context"
	"time"

	"github.com/pgherald/pgherald/internal/store"
	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/apns"
	"github.com/pgherald/pgherald/senders/fcm"
	"github.com/pgherald/pgherald/senders/ses"
	"github.com/pgherald/pgherald/senders/smtp"
	"github.com/pgherald/pgherald/senders/sns"
	"github.com/pgherald/pgherald/senders/twilio"
	"github.com/pgherald/pgherald/senders/webhook"
	"github.com/pgherald/pgherald/senders/webpush"
	"github.com/pgherald/pgherald/senders/whatsapp"
)

// A kind is what the relay knows about a provider's name.
type kind struct {
	channel string
	factory senders.Factory
	// concurrency is how many sends one relay runs at once when max_concurrency is not set.
	concurrency int
}

var kinds = map[string]kind{
	"smtp":          {"email", smtp.New, 8},
	"ses":           {"email", ses.New, 32},
	"twilio":        {"sms", twilio.New, 32},
	"sns":           {"sms", sns.New, 32},
	"meta_whatsapp": {"whatsapp", whatsapp.New, 32},
	"fcm":           {"push", fcm.New, 64},
	"apns":          {"push", apns.New, 64},
	"webpush":       {"push", webpush.New, 64},
	"webhook":       {"webhook", webhook.New, 64},
}

// keepUnused is how long a provider with no work keeps its opened secrets and its connections.
const keepUnused = 10 * time.Minute

// providers holds a provider for each version of a channel that is in use. A changed channel has a new
// version, and so gets a new provider while the old one finishes its sends.
type providers struct {
	byVersion map[store.ChannelVersion]*provider
	unloaded  []*provider
	courier   *courier
}

func (ps *providers) get(version store.ChannelVersion, now time.Time) *provider {
	p := ps.byVersion[version]
	if p == nil {
		p = &provider{courier: ps.courier, channel: store.Channel{ID: version.ID}}
		ps.byVersion[version] = p
		ps.unloaded = append(ps.unloaded, p)
	}
	p.usedAt = now
	return p
}

// load reads the channels that get has met for the first time.
func (ps *providers) load(ctx context.Context, db *store.Store) error {
	if len(ps.unloaded) == 0 {
		return nil
	}
	ids := make([]store.ID, len(ps.unloaded))
	for i, p := range ps.unloaded {
		ids[i] = p.channel.ID
	}
	channels, err := db.Channels(ctx, ids)
	if err != nil {
		return err
	}
	byID := make(map[store.ID]store.Channel, len(channels))
	for _, c := range channels {
		byID[c.ID] = c
	}
	for _, p := range ps.unloaded {
		p.configure(byID[p.channel.ID])
	}
	ps.unloaded = nil
	return nil
}

// closeUnused follows a sweep, which has just used every provider that a flow points to.
func (ps *providers) closeUnused(now time.Time) {
	newest := make(map[store.ID]int32, len(ps.byVersion))
	for v := range ps.byVersion {
		newest[v.ID] = max(newest[v.ID], v.Version)
	}
	for v, p := range ps.byVersion {
		if p.held == 0 && p.usedAt.Before(now) && (v.Version < newest[v.ID] || now.Sub(p.usedAt) > keepUnused) {
			delete(ps.byVersion, v)
			go p.close()
		}
	}
}

func (ps *providers) releaseWaiting() {
	for _, p := range ps.byVersion {
		p.releaseWaiting()
	}
}

func (ps *providers) closeAll() {
	for _, p := range ps.byVersion {
		p.close()
	}
}

func channelsByProvider() map[string]string {
	channels := map[string]string{}
	for name, kind := range kinds {
		channels[name] = kind.channel
	}
	return channels
}
