package main

import (
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// This file has the scenarios that measure a rate of delivery.

const perSecond = "msg/s"

func drainScenario(b *bench) {
	n, settings := b.count(100_000), b.tunedRiver()
	f := b.measure(
		b.baseRate,
		func() float64 { return b.loadAndDrain(b.newRiver(settings), n) },
		func() float64 { return max(b.limit(n, 16), b.limit(n, 64), b.limit(n, 256)) },
	)
	b.report.compare("Drain 100,000", perSecond, f[0], "River", f[1], atLeast(1.5))
	b.report.compare("Drain 100,000", perSecond, f[0], "no database", f[2], atLeast(0.5))
}

// limit is the rate of the same POSTs with no database.
func (b *bench) limit(n, posts int) float64 {
	b.receiver.reset()
	started := time.Now()
	p := b.startPeer(peerSpec{Count: n, Posts: posts})
	b.waitFor("the POSTs", func() bool { p.checkRunning(); return b.receiver.count() >= n })
	took := time.Since(started)
	p.stop()
	b.receiver.checkClean()
	return float64(n) / took.Seconds()
}

// window starts a relay on a longer queue, and returns it with the rate of its first n messages.
func (h *herald) window(n int) (*process, float64) {
	h.settle(h.name)
	h.receiver.reset()
	started := time.Now()
	p := h.start()
	h.waitFor("the messages", func() bool { p.checkRunning(); return h.receiver.count() >= n })
	return p, float64(n) / time.Since(started).Seconds()
}

func backlogScenario(b *bench) {
	h := b.newHerald(2)
	var memory, urgent, other samples
	f := b.measure(b.baseRate, func() float64 {
		h.loadFor("0", "null", b.count(1_000_000)-h.queued())
		p, rate := h.window(b.count(100_000))
		var urgentWaits, otherWaits samples
		conn := b.connect(h.writerURL())
		for range b.count(150) {
			urgentWaits = append(urgentWaits, b.probe(conn, func(tx pgx.Tx) string { return h.sendAs(tx, 0, 10) }))
			otherWaits = append(otherWaits, b.probe(conn, func(tx pgx.Tx) string { return h.sendAs(tx, 1, 5) }))
			if b.receiver.count() > b.count(450_000) {
				break
			}
		}
		memory, urgent, other = append(memory, p.peakMegabytes()), append(urgent, urgentWaits.percentile(99)), append(other, otherWaits.percentile(99))
		p.stop()
		b.receiver.checkClean()
		if left := h.queued(); left < b.count(500_000) {
			b.report.note("The backlog had fallen to %d by the last probe of a round.", left)
		}
		return rate
	})
	b.report.compare("Drain with 1,000,000 queued", perSecond, f[1], "base", f[0], atLeast(0.8))
	b.report.figure("  the relay's peak memory", "MB", memory, atMost(150))
	b.report.figure("Urgent message behind 500,000, p99", "ms", urgent, atMost(250))
	b.report.figure("Another tenant's behind 500,000, p99", "ms", other, atMost(250))
}

func tenantsScenario(b *bench) {
	n, h := b.count(100_000), b.newHerald(b.count(10_000))
	// The first relay to meet a secret opens it with RSA, and stores a form that is quick to open.
	cold := b.loadAndDrain(h, n)
	b.scoped(func() {
		p := h.start()
		b.waitFor("resealing", func() bool {
			return !value[bool](b, h.owner, `select exists (select from herald.secrets_to_reseal('00000000-0000-0000-0000-000000000000', 1))`)
		})
		p.stop()
	})
	var memory samples
	f := b.measure(b.baseRate, func() float64 { return b.loadAndDrain(watched{h, &memory}, n) })
	b.report.compare("Drain over 10,000 tenants", perSecond, f[1], "base", f[0], atLeast(0.8))
	b.report.figure("  the relay's peak memory", "MB", memory, atMost(150))
	b.report.compare("  when no relay has seen their secrets yet", perSecond, samples{cold}, "base", f[0], nil)
}

// watched notes its relay's peak memory.
type watched struct {
	*herald
	memory *samples
}

func (w watched) start() *process {
	p := w.herald.start()
	p.beforeStop = func() { *w.memory = append(*w.memory, p.peakMegabytes()) }
	return p
}

func snapshotScenario(b *bench) {
	n, settings := b.count(100_000), b.tunedRiver()
	aged := func(q queue) func() float64 {
		tx := must(b.connect(b.server.URL(q.database())).BeginTx(b.ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}))
		must(tx.Exec(b.ctx, `select 1`))
		b.scoped(func() { b.loadAndDrain(q, b.count(500_000)) })
		return func() float64 { return b.loadAndDrain(q, n) }
	}
	f := b.measure(b.baseRate, aged(b.newHerald(1)), func() float64 { return b.loadAndDrain(b.newRiver(settings), n) }, aged(b.newRiver(settings)))
	b.report.compare("Drain after 500,000 under an old snapshot", perSecond, f[1], "base", f[0], atLeast(0.7))
	b.report.compare("  River, the same", perSecond, f[3], "its base", f[2], nil)
}

func hangScenario(b *bench) {
	const healthy = 4
	n := b.count(100_000)
	rate := func(hanging int) func() float64 {
		return func() float64 {
			h := b.newHerald(healthy + 1)
			h.setWebhooks(healthy, healthy+1, "/hang")
			h.loadFor(fmt.Sprint(healthy), "null", hanging)
			h.loadFor(fmt.Sprintf("n %% %d", healthy), "null", n)
			_, rate := h.window(n)
			return rate
		}
	}
	f := b.measure(rate(b.count(20_000)), rate(0))
	b.report.compare("Four tenants while a fifth's provider hangs", perSecond, f[0], "without it", f[1], atLeast(0.8))
}
