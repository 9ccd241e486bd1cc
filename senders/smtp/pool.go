package smtp

import (
	"context"
	"slices"
	"sync"
	"time"
)

// pool limits the connections to one server and keeps the idle ones for a while.
type pool struct {
	slots       chan struct{} // a send holds one, and at most one connection
	idleTimeout time.Duration

	mu   sync.Mutex
	idle []*conn // the most recent last, so that the surplus ages out
}

func newPool(size int) *pool {
	return &pool{slots: make(chan struct{}, size), idleTimeout: 30 * time.Second}
}

func (p *pool) acquire(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case p.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *pool) release() { <-p.slots }

// take returns an idle connection, or nil.
func (p *pool) take() *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == 0 {
		return nil
	}
	last := len(p.idle) - 1
	c := p.idle[last]
	p.idle = slices.Delete(p.idle, last, last+1)
	c.expiry.Stop()
	return c
}

func (p *pool) put(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, c)
	c.expiry = time.AfterFunc(p.idleTimeout, func() {
		if p.remove(c) {
			c.quit()
		}
	})
}

// remove reports whether c was still idle.
func (p *pool) remove(c *conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.idle, c)
	if i >= 0 {
		p.idle = slices.Delete(p.idle, i, i+1)
	}
	return i >= 0
}

func (p *pool) close() {
	var quitting sync.WaitGroup
	for c := p.take(); c != nil; c = p.take() {
		quitting.Go(c.quit)
	}
	quitting.Wait()
}
