package main

import (
	"fmt"
	"net"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
)

// socketsScenario measures from just before a commit until a socket's client has the message.
func socketsScenario(b *bench) {
	n, h := b.count(5000), b.newHerald(1)
	h.inBulk(n, `core_notifications.upsert_profile($3, `+tenantOf("n")+`)`, tenantID(0))
	tokens := value[[]string](b, h.app, `select array_agg(core_notifications.create_session($1, `+tenantOf("n")+`) ->> 'token' order by n)
		from generate_series(0, $2 - 1) n`, tenantID(0), n)
	b.settle(h.name)
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	check(free.Close())
	h.moreArgs = []string{"--listen", free.Addr().String()}
	relay := h.startReady(1)[0]
	b.sleep(time.Second)

	heard := make([]chan error, n)
	read := func(user int) { check(<-heard[user]) }
	for user, token := range tokens {
		conn, _, err := websocket.Dial(b.ctx, fmt.Sprintf("ws://%s/v1/inbox/socket", free.Addr()), nil) //nolint:bodyclose // The library closes it.
		check(err)
		b.later(func() { _ = conn.CloseNow() })
		check(wsjson.Write(b.ctx, conn, struct{ Token string }{token}))
		heard[user] = make(chan error, 1)
		// A client answers the relay's pings only while it reads.
		go func() {
			for err := error(nil); err == nil; heard[user] <- err {
				_, _, err = conn.Read(b.ctx)
			}
		}()
	}
	for user := range n {
		read(user)
	}

	var p50, p99 samples
	writer := b.connect(h.writerURL())
	all := b.measure(func() float64 {
		var waits samples
		for i := range min(n, 50) {
			// An uneven pause, so that commits do not fall in step with the relay's looks.
			b.sleep(time.Duration(i*37%100) * time.Millisecond)
			started := time.Now()
			must(writer.Exec(b.ctx, `select core_notifications.send_notification($1, $2, 'task.assigned', 'Title', 'Body')`, tenantID(0), tenantID(i)))
			read(i)
			waits = append(waits, time.Since(started).Seconds()*1000)
		}
		p50, p99 = append(p50, waits.percentile(50)), append(p99, waits.percentile(99))

		started := time.Now()
		must(writer.Exec(b.ctx, `select core_notifications.broadcast($1, null, 'system.update', 'Title', 'Body')`, tenantID(0)))
		for user := range n {
			read(user)
		}
		return time.Since(started).Seconds()
	})
	b.report.figure("5,000 sockets: commit to client, p50", "ms", p50, nil)
	b.report.figure("  p99", "ms", p99, nil)
	b.report.figure("  a broadcast, until all have it", "s", all[0], nil)
	b.report.figure("  the relay's peak memory", "MB", samples{relay.peakMegabytes()}, nil)
}
