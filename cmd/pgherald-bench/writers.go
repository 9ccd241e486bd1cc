package main

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
)

// This file has the scenarios that measure what the application pays.

// write commits n transactions of one message each, and returns their rate.
func (b *bench) write(url string, writers, n int, send func(pgx.Tx) string) float64 {
	conns := make([]*pgx.Conn, writers)
	for i := range conns {
		conns[i] = b.connect(url)
	}
	var written atomic.Int64
	started := time.Now()
	parallel(writers, func(i int) {
		for written.Add(1) <= int64(n) {
			check(pgx.BeginFunc(b.ctx, conns[i], func(tx pgx.Tx) error { send(tx); return nil }))
		}
	})
	return float64(n) / time.Since(started).Seconds()
}

func enqueueScenario(b *bench) {
	n, settings := b.count(40_000), b.tunedRiver()
	var wal [2]samples
	round := func(i int, open func() queue) func() float64 {
		return func() float64 {
			q := open()
			b.settle(q.database())
			from := value[string](b, b.super, `select pg_current_wal_insert_lsn()::text`)
			stopProfile := b.profileStatements(q)
			rate := b.write(q.writerURL(), 8, n, q.send)
			stopProfile()
			b.receiver.reset()
			p := q.start()
			b.waitFor("the results", func() bool { p.checkRunning(); return b.receiver.count() >= n && !q.busy() })
			wal[i] = append(wal[i], value[float64](b, b.super, `select pg_current_wal_insert_lsn() - $1::pg_lsn`, from)/float64(n))
			return rate
		}
	}
	f := b.measure(
		round(0, func() queue { return b.newHerald(1) }),
		round(1, func() queue {
			// Writers do best when they seldom notify.
			r := b.newRiver(riverSettings{Cooldown: time.Second, Poll: time.Second})
			r.settings = settings
			return r
		}),
	)
	b.report.compare("One send per transaction, 8 writers", "tx/s", f[0], "River", f[1], atLeast(0.8))
	b.report.compare("WAL per message, enqueue to result", "bytes", wal[0], "River", wal[1], atMost(0.75))
}

func slowCommitsScenario(b *bench) {
	rate := func(wake string, relays int) func() float64 {
		return func() float64 {
			h := b.newHerald(1)
			h.wake = wake
			b.exec(b.super, fmt.Sprintf(`alter database %[1]s set commit_delay = 2000; alter database %[1]s set commit_siblings = 0`, h.name))
			b.settle(h.name)
			b.receiver.reset()
			h.startReady(relays)
			return b.write(h.writerURL(), 32, b.count(12_000), h.send)
		}
	}
	f := b.measure(rate("notify", 1), rate("poll", 1), rate("notify", 2), rate("poll", 2))
	b.report.compare("32 slow writers, notify, one relay", "tx/s", f[0], "poll", f[1], atLeast(0.8))
	b.report.compare("32 slow writers, notify, two relays", "tx/s", f[2], "poll", f[3], atLeast(0.8))
}

func notificationScenario(b *bench) {
	n := b.count(3000)
	cost := func(channels string) func() float64 {
		return func() float64 {
			h := b.newHerald(1)
			h.setSMTP(25)
			h.inBulk(n, `core_notifications.upsert_profile($3, `+tenantOf("n")+`, 'user' || n || '@example.com')`, tenantID(0))
			b.settle(h.name)
			user := 0
			return 1000 / b.write(h.writerURL(), 1, n, func(tx pgx.Tx) (id string) {
				check(tx.QueryRow(b.ctx, `select core_notifications.send_notification($1, $2, 'task.assigned', 'A task for you', 'Review the order.',
					p_action_url => '/tasks/1', p_channels => $3)`, tenantID(0), tenantID(user), channels).Scan(&id))
				user++
				return id
			})
		}
	}
	f := b.measure(cost("{in_app}"), cost("{in_app,email}"))
	b.report.figure("One send_notification and its commit, in-app", "ms", f[0], nil)
	b.report.figure("One send_notification and its commit, in-app and email", "ms", f[1], nil)
}
