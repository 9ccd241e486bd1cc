package main

import (
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/emersion/go-smtp"
)

// mailSink is an SMTP session that counts mail and discards it.
type mailSink struct{ received *atomic.Int64 }

func (mailSink) Reset()                               {}
func (mailSink) Logout() error                        { return nil }
func (mailSink) Mail(string, *smtp.MailOptions) error { return nil }
func (mailSink) Rcpt(string, *smtp.RcptOptions) error { return nil }

func (s mailSink) Data(r io.Reader) error {
	_, err := io.Copy(io.Discard, r)
	s.received.Add(1)
	return err
}

func (h *herald) setSMTP(port int) {
	h.exec(h.owner, `select core_notifications.set_channel(null, 'email', 'smtp',
		p_config => jsonb_build_object('host', '127.0.0.1', 'port', $1::int, 'tls', 'none', 'from_address', 'bench@example.com'))`, port)
}

func emailScenario(b *bench) {
	var received atomic.Int64
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return mailSink{&received}, nil }))
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = server.Serve(listener) }()
	b.later(func() { _ = server.Close() })

	n := b.count(15_000)
	var queueing samples
	f := b.measure(func() float64 {
		h := b.newHerald(1)
		h.setSMTP(listener.Addr().(*net.TCPAddr).Port)
		started := time.Now()
		h.inBulk(n, `core_notifications.send_message($3, 'email', 'user' || n || '@example.com', 'welcome',
			jsonb_build_object('user_name', 'User ' || n, 'app_name', 'Bench'))`, tenantID(0))
		queueing = append(queueing, float64(n)/time.Since(started).Seconds())

		b.settle(h.name)
		received.Store(0)
		started = time.Now()
		p := h.start()
		b.waitFor("the mail", func() bool { p.checkRunning(); return received.Load() >= int64(n) && !h.busy() })
		return float64(n) / time.Since(started).Seconds()
	})
	b.report.figure("Templated email: rendered and queued, 2 writers", perSecond, queueing, nil)
	b.report.figure("Templated email: delivered over pooled SMTP", perSecond, f[0], nil)
}
