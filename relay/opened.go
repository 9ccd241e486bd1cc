package relay

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/pgherald/pgherald/senders"
)

// openedSender builds a provider's sender on first use, off the scheduler's goroutine, since opening a secret can be slow.
type openedSender struct {
	mu      sync.Mutex
	sender  senders.Sender
	secrets []string // to strip from replies; fixed once sender is set
	err     error
	triedAt time.Time
}

func (o *openedSender) get(ctx context.Context, c *courier, p *provider) (senders.Sender, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.sender == nil && time.Since(o.triedAt) > time.Second {
		o.err = o.build(ctx, c, p)
		o.triedAt = time.Now()
	}
	return o.sender, o.err
}

func (o *openedSender) build(ctx context.Context, c *courier, p *provider) error {
	kind, known := kinds[p.channel.Provider]
	if !known {
		return fmt.Errorf("this relay has no sender for %q: upgrade it", p.channel.Provider)
	}
	var keys map[string]json.RawMessage
	if err := json.Unmarshal(p.channel.Config, &keys); err != nil {
		return fmt.Errorf("read the channel's config: %w", err)
	}
	var secrets []string
	for name, sealed := range p.channel.Secrets {
		value, err := c.keys.Open(ctx, sealed)
		if err != nil {
			return fmt.Errorf("open the channel's %s: %w", name, err)
		}
		keys[name] = json.RawMessage(value)
		secrets = append(secrets, secretTexts(keys[name])...)
	}
	object, err := json.Marshal(keys)
	if err != nil {
		return fmt.Errorf("a secret of channel %s is not JSON: set it again", p.channel.ID)
	}
	sender, err := kind.factory(object, senders.Env{
		Network: c.network, AdminAddress: p.channel.AdminAddress, PrivateRecipients: p.keys.PrivateRecipients, Concurrency: p.concurrency,
		ReceiptURL: c.links.ReceiptURL(p.channel.ID),
	})
	if err == nil {
		o.sender, o.secrets = sender, secrets
	}
	return err
}

// secretTexts returns the strings in a secret, which is one string or an object of them.
func secretTexts(value json.RawMessage) []string {
	var text string
	if json.Unmarshal(value, &text) == nil {
		return []string{text}
	}
	var object map[string]json.RawMessage
	var texts []string
	if json.Unmarshal(value, &object) == nil {
		for _, member := range object {
			texts = append(texts, secretTexts(member)...)
		}
	}
	return texts
}

func (o *openedSender) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.sender != nil {
		_ = o.sender.Close()
	}
}
