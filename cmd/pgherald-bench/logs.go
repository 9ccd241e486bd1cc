package main

import (
	"fmt"
	"time"
)

// logsScenario reads as herald_app, under row security, for a tenant that has half of all rows.
func logsScenario(b *bench) {
	const (
		tenant = `case when n % 2 = 0 then 0 else n / 2 % 100 end`
		latest = `select * from core_notifications.notification_logs %s order by created_at desc limit 50`
	)
	h := b.newHerald(100)
	// 5,000 recipients share the messages, and one in 10,000 bounces.
	recipient := fmt.Sprintf(`'%s' || case when n %% 10000 = 0 then '/gone/' || n else '/' || n / 2 %% 5000 end`, b.receiver.url)
	finished := b.count(1_900_000)
	h.loadFor(tenant, recipient, finished)
	p, _ := h.window(finished)
	p.stop()
	h.loadFor(tenant, recipient, b.count(100_000))
	b.settle(h.name)

	conn := b.connect(h.writerURL())
	must(conn.Exec(b.ctx, `select set_config('app.current_tenant_id', $1, false)`, tenantID(0)))
	var id string
	check(conn.QueryRow(b.ctx, `select id from core_notifications.notification_logs where status = 'bounced' limit 1`).Scan(&id))
	for _, q := range []struct {
		name, sql string
		args      []any
	}{
		{"Latest 50 of 2,000,000 log rows", fmt.Sprintf(latest, ""), nil},
		{"  by a common status", fmt.Sprintf(latest, "where status = $1"), []any{"sent"}},
		{"  by a rare status", fmt.Sprintf(latest, "where status = $1"), []any{"bounced"}},
		{"  by the status queued", fmt.Sprintf(latest, "where status = $1"), []any{"queued"}},
		{"  by recipient", fmt.Sprintf(latest, "where recipient = $1"), []any{b.receiver.url + "/77"}},
		{"  explain_notification", `select * from core_notifications.explain_notification($1)`, []any{id}},
	} {
		var times samples
		for range 7 * b.rounds {
			started := time.Now()
			if must(conn.Exec(b.ctx, q.sql, q.args...)).RowsAffected() == 0 {
				check(fmt.Errorf("%s: no rows", q.name))
			}
			times = append(times, time.Since(started).Seconds()*1000)
		}
		b.report.figure(q.name, "ms", times, atMost(10))
	}
}
