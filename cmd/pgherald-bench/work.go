package main

import (
	"encoding/base64"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// The work is the same everywhere: one signed POST of payloadBytes, made by the same sender.
const (
	eventType    = "order.created"
	payloadBytes = 300
)

var (
	signingKey    = []byte("a 32-byte key for the benchmark.")
	signingSecret = "whsec_" + base64.StdEncoding.EncodeToString(signingKey)
	eventData     = padded(`{"note": "%s", "order": 1234567}`)
)

func padded(format string) string {
	spare := payloadBytes - len(payload(eventType, time.Now(), fmt.Sprintf(format, "")))
	return fmt.Sprintf(format, strings.Repeat("the quick brown fox ", 20)[:spare])
}

func payload(kind string, at time.Time, data string) string {
	return `{"type":"` + kind + `","timestamp":"` + at.UTC().Format("2006-01-02T15:04:05.000000Z") + `","data":` + data + `}`
}

// A queue is pgherald or River, in a database of its own.
type queue interface {
	database() string
	// writerURL is the application's login.
	writerURL() string
	// load queues n messages in bulk.
	load(n int)
	// send queues one message, and returns its webhook-id.
	send(tx pgx.Tx) string
	start() *process
	// busy reports whether any message lacks a recorded result.
	busy() bool
	// succeeded counts the messages recorded as sent.
	succeeded() int
}

// drain returns the messages per second at which q delivers the n that are queued,
// from the start of its process until the last result is in the database.
func (b *bench) drain(q queue, n int) float64 {
	before := q.succeeded()
	b.settle(q.database())
	b.receiver.reset()
	stopProfile := b.profileStatements(q)
	started := time.Now()
	p := q.start()
	b.waitFor("the messages", func() bool { p.checkRunning(); return b.receiver.count() >= n })
	b.waitFor("the results", func() bool { return !q.busy() })
	took := time.Since(started)
	stopProfile()
	p.stop()
	b.receiver.checkClean()
	if recorded := q.succeeded() - before; recorded != n {
		check(fmt.Errorf("%d messages were sent, and %d recorded as sent", n, recorded))
	}
	return float64(n) / took.Seconds()
}

func (b *bench) loadAndDrain(q queue, n int) float64 {
	q.load(n)
	return b.drain(q, n)
}

// baseRate is the rate that the measures of steadiness are held against.
func (b *bench) baseRate() float64 { return b.loadAndDrain(b.newHerald(1), b.count(100_000)) }
