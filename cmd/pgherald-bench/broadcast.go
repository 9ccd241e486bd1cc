package main

import "time"

// broadcastScenario sends to the inboxes of a scope's members.
func broadcastScenario(b *bench) {
	n, h := b.count(100_000), b.newHerald(1)
	b.exec(h.owner, `select core_notifications.upsert_scope($1, $1, 'team', 'Everyone')`, tenantID(0))
	h.inBulk(n, `core_notifications.upsert_profile($3, `+tenantOf("n")+`)`, tenantID(0))
	h.inBulk(n, `core_notifications.set_membership($3, `+tenantOf("n")+`, $3, 'member')`, tenantID(0))
	b.settle(h.name)
	h.startReady(1)

	var calls samples
	f := b.measure(func() float64 {
		started := time.Now()
		id := value[string](b, h.app, `select core_notifications.broadcast($1, $1, 'system.update', 'Title', 'Body')::text`, tenantID(0))
		calls = append(calls, time.Since(started).Seconds()*1000)
		b.waitFor("the fan-out", func() bool {
			b.sleep(50 * time.Millisecond)
			return value[bool](b, h.owner, `select status = 'done' and reached = $2 from core_notifications.broadcasts where id = $1`, id, n)
		})
		return time.Since(started).Seconds()
	})
	b.report.figure("Broadcast to 100,000: the call and its commit", "ms", calls, nil)
	b.report.figure("Broadcast to 100,000: until every inbox has it", "s", f[0], nil)
}
