package wake

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// lookEvery is the gap between signals while a relay is awake.
	lookEvery = 2 * time.Millisecond
	// linger is how long the keeper stays awake after the last sign of work.
	linger = 4 * time.Millisecond
	// assistFor is the same for other relays, which lose most races for a job to the keeper.
	assistFor = 10 * time.Millisecond
	// patience is how long writers may hold the gate, with nothing found, before it is awaited.
	patience = 300 * time.Millisecond

	// Spells of waiting are short because a waiting statement pins xmin, and because writers go on
	// notifying until it ends. The longest stays under the second at which log_lock_waits logs.
	firstSpell = 50 * time.Millisecond
	lastSpell  = 800 * time.Millisecond

	// A closed gate that made many writers notify made their commits queue. Each notification
	// beyond the first few keeps it open for longer, which bounds the share of time lost that way
	// even when this relay finds nothing, being full or beaten to the jobs by another.
	freeNotifications   = 2
	holdPerNotification = 50 * time.Millisecond
	maxHold             = 2 * time.Second
)

// gate is the keeper's side of the lock that sqlfuncs/wake/gate.sql describes.
type gate struct {
	*conn
	w        *Waker
	notified *atomic.Int64
}

// keepGate alternates between looking with the gate open and sleeping with it closed,
// until the connection fails or ctx ends.
func keepGate(ctx context.Context, w *Waker, notified *atomic.Int64) error {
	c, err := dial(ctx, ownConfig(w.cfg.Conn, "wake gate"), w.timing.dead)
	if err != nil {
		return err
	}
	defer c.close()
	if err := c.dedicate(ctx); err != nil {
		return err
	}
	notified.Store(0)
	g := &gate{conn: c, w: w, notified: notified}
	for {
		if err := g.cycle(ctx); err != nil {
			return err
		}
	}
}

func (g *gate) cycle(ctx context.Context) error {
	closed, err := g.stayAwake(ctx)
	if err != nil {
		return err
	}
	g.notified.Store(0)
	if !closed {
		if closed, err = g.await(ctx); err != nil {
			return err
		}
	}
	if closed {
		// Every writer that did not notify has ended, so this look sees its jobs.
		g.w.signal()
		if err := g.sleep(ctx); err != nil {
			return err
		}
	}
	return g.exec(ctx, "select herald.open_gate()")
}

// stayAwake signals until work stops and the gate is closed, or patience runs out.
func (g *gate) stayAwake(ctx context.Context) (closed bool, err error) {
	wokeAt := time.Now()
	activeAt := wokeAt
	for ticks := time.Tick(lookEvery); ; g.w.signal() {
		select {
		case <-ctx.Done():
			return false, ctx.Err()
		case <-ticks:
		}
		if g.stirred() {
			activeAt = time.Now()
		}
		hold := min(time.Duration(g.notified.Load()-freeNotifications)*holdPerNotification, maxHold)
		if time.Since(activeAt) < linger || time.Since(wokeAt) < hold {
			continue
		}
		// Trying disturbs nobody, and failing means that writers are in flight.
		closed, err = g.ask(ctx, "select herald.try_close_gate($1)", g.w.cfg.Region)
		if closed || err != nil || time.Since(activeAt) > patience {
			return closed, err
		}
	}
}

// await queues behind a long transaction, which makes later writers notify. It gives up on a sign of work.
func (g *gate) await(ctx context.Context) (closed bool, err error) {
	for spell := firstSpell; ; spell = min(2*spell, lastSpell) {
		closed, err = g.ask(ctx, "select herald.await_gate($1, $2)", g.w.cfg.Region, spell.Milliseconds())
		if closed || err != nil {
			return closed, err
		}
		// A writer that came between two spells did not notify.
		g.w.signal()
		if g.stirred() {
			return false, nil
		}
	}
}

// sleep returns on a sign of work. It reads the connection meanwhile, because a session that was
// ended has left the gate open with nobody looking.
func (g *gate) sleep(ctx context.Context) error {
	asleep, wake := context.WithCancel(ctx)
	defer wake()
	defer spawn(asleep, func(ctx context.Context) {
		select {
		case <-g.w.activity:
			wake()
		case <-ctx.Done():
		}
	})()
	for {
		untilPing, cancel := context.WithTimeout(asleep, g.w.timing.ping)
		err := g.idle(untilPing)
		cancel()
		if err != nil || asleep.Err() != nil {
			return err
		}
		if err := g.ping(ctx); err != nil {
			return err
		}
	}
}

func (g *gate) stirred() bool {
	select {
	case <-g.w.activity:
		return true
	default:
		return false
	}
}
