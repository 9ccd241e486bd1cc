package relay

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/pgherald/pgherald/internal/store"
	"github.com/pgherald/pgherald/relay/internal/wake"
)

// lease keeps this relay's claims alive, and rescues those of relays that have gone silent.
type lease struct {
	db    *store.Store
	who   store.Identity
	waker *wake.Waker
	log   *zap.Logger
	relay int32

	renewing sync.Mutex
	until    atomic.Pointer[time.Time]
	// term rises whenever the lease has lapsed. A job claimed in an earlier term may be another relay's now.
	term atomic.Int64
	// troubledAt is when a renewal last failed or came too late.
	troubledAt atomic.Pointer[time.Time]
}

func takeLease(ctx context.Context, db *store.Store, who store.Identity, waker *wake.Waker, log *zap.Logger) (*lease, error) {
	l := &lease{db: db, who: who, waker: waker, log: log}
	until := time.Now().Add(who.Lease)
	l.until.Store(&until)
	var err error
	l.relay, err = db.Register(ctx, l.identity())
	return l, err
}

func (l *lease) identity() store.Identity {
	who := l.who
	who.WakeMode = string(l.waker.Mode())
	return who
}

// held reports whether jobs claimed in a term are certainly still this relay's.
func (l *lease) held(term int64, now time.Time) bool {
	return now.Before(*l.until.Load()) && term == l.term.Load()
}

// period is the time between heartbeats.
func (l *lease) period() time.Duration { return min(l.who.Lease/4, 5*time.Second) }

func (l *lease) renew(ctx context.Context) error {
	l.renewing.Lock()
	defer l.renewing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, max(l.who.Lease/4, time.Second))
	defer cancel()

	until := time.Now().Add(l.who.Lease)
	unbroken, err := l.db.Renew(ctx, l.relay, l.identity())
	now := time.Now()
	if err != nil {
		l.troubledAt.Store(&now)
		return err
	}
	// A renewal whose reply was lost can hide a lapse from this one, so the local clock counts too.
	if !unbroken || !now.Before(*l.until.Load()) {
		l.troubledAt.Store(&now)
		l.term.Add(1)
		l.log.Warn("the lease had lapsed; other relays may repeat sends that were running")
	}
	l.until.Store(&until)
	return nil
}

// run beats until ctx ends, then retires the relay.
func (l *lease) run(ctx context.Context) {
	period := l.period()
	for next := time.Duration(0); pause(ctx, next); {
		next = period
		if err := l.beat(ctx); err != nil && ctx.Err() == nil {
			l.log.Warn("heartbeat failed", zap.Error(err))
			next = min(period, time.Second)
		}
	}
	if err := l.db.Retire(context.WithoutCancel(ctx), l.relay); err != nil {
		l.log.Warn("could not sign off; the lease will lapse instead", zap.Error(err))
	}
}

func (l *lease) beat(ctx context.Context) error {
	if err := l.renew(ctx); err != nil {
		return err
	}
	if at := l.troubledAt.Load(); at != nil && time.Since(*at) < 3*l.period() {
		// The outage may have lapsed the others' leases too. They get time to renew, or their sends would be repeated.
		return nil
	}
	rescued, err := l.db.Rescue(ctx)
	if rescued > 0 {
		l.log.Warn("requeued the jobs of a relay that stopped answering", zap.Int("jobs", rescued))
	}
	return err
}

// pause waits, and reports whether ctx is still live.
func pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}

// doubled is the next gap of a backoff between two bounds.
func doubled(gap, least, most time.Duration) time.Duration { return min(max(2*gap, least), most) }
