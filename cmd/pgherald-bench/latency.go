package main

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5"
)

// probe commits one message, and returns the milliseconds from just before COMMIT until it reaches the receiver.
func (b *bench) probe(conn *pgx.Conn, send func(pgx.Tx) string) float64 {
	tx := must(conn.Begin(b.ctx))
	arrival := b.receiver.await(send(tx))
	committing := time.Now()
	check(tx.Commit(b.ctx))
	select {
	case at := <-arrival:
		return at.Sub(committing).Seconds() * 1000
	case <-b.ctx.Done():
		panic(failure{b.ctx.Err()})
	case <-time.After(time.Minute):
		panic(failure{errors.New("a message did not arrive within a minute")})
	}
}

func latencyScenario(b *bench) {
	const contenders = 4
	var p99 [contenders]samples
	idle := func(i int, open func() queue) func() float64 {
		return func() float64 {
			const warmUp = 20
			q := open()
			conn := b.connect(q.writerURL())
			var waits samples
			for range warmUp + b.count(300) {
				b.sleep(15*time.Millisecond + rand.N(10*time.Millisecond))
				waits = append(waits, b.probe(conn, q.send))
			}
			p99[i] = append(p99[i], waits[warmUp:].percentile(99))
			return waits[warmUp:].median()
		}
	}
	ours := func(wake string) func() queue {
		return func() queue {
			h := b.newHerald(1)
			h.wake = wake
			b.settle(h.name)
			h.startReady(1)
			return h
		}
	}
	theirs := func(poll time.Duration) func() queue {
		return func() queue {
			r := b.newRiver(riverSettings{Cooldown: time.Millisecond, Poll: poll, Workers: 100, Pool: 8, Posts: 100})
			b.settle(r.name)
			r.start()
			return r
		}
	}
	p50 := b.measure(idle(0, ours("logical")), idle(1, ours("notify")), idle(2, theirs(time.Second)), idle(3, theirs(time.Millisecond)))
	for i, wake := range []string{"logical", "notify"} {
		b.report.compare("Commit to receiver, "+wake+", p50", "ms", p50[i], "River", lower(p50[2], p50[3]), atMost(0.75))
		b.report.compare("Commit to receiver, "+wake+", p99", "ms", p99[i], "River", lower(p99[2], p99[3]), atMost(0.75))
	}
	b.report.note("River's latency is with a 1ms cooldown, and the better of polling every 1s (p50 %s ms) and every 1ms (p50 %s ms).",
		rounded(p50[2].median()), rounded(p50[3].median()))
}

func lower(a, b samples) samples {
	if b.median() < a.median() {
		return b
	}
	return a
}
