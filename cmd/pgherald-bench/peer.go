package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"runtime/pprof"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/webhook"
)

// Like the relay, a peer runs in a process of its own: this program again, with its spec in this variable.
const peerVariable = "PGHERALD_BENCH_PEER"

// peerSpec describes a River worker, or with no database, a loop of Count POSTs.
type peerSpec struct {
	Receiver, Database, Profile string
	River                       riverSettings
	Count, Posts                int
}

func (b *bench) startPeer(spec peerSpec) *process {
	spec.Receiver = b.receiver.url + "/"
	// The relay, too, trades memory for fewer collections.
	return b.spawn([]string{"GOGC=300", peerVariable + "=" + string(must(json.Marshal(spec)))}, must(os.Executable()))
}

func runPeer(ctx context.Context, text string) {
	var spec peerSpec
	check(json.Unmarshal([]byte(text), &spec))
	if spec.Profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(spec.Profile))))
		defer pprof.StopCPUProfile()
	}
	sender := must(webhook.New(must(json.Marshal(map[string]string{"endpoint_url": spec.Receiver, "secret": signingSecret})),
		senders.Env{Network: senders.NewNetwork([]netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}), AdminAddress: true}))
	if spec.Database != "" {
		runRiver(ctx, spec, sender)
		return
	}
	var next atomic.Int64
	parallel(spec.Posts, func(int) {
		for id := next.Add(1); id <= int64(spec.Count); id = next.Add(1) {
			check(post(context.WithoutCancel(ctx), sender, id, payload(eventType, time.Now(), eventData)))
		}
	})
	<-ctx.Done()
}

func post(ctx context.Context, sender senders.Sender, id int64, body string) error {
	if result := sender.Send(ctx, &senders.Message{ID: strconv.FormatInt(id, 10), Body: body}); result.Class != senders.Sent {
		return fmt.Errorf("%s: %s %s", result.Class, result.Code, result.Reply)
	}
	return nil
}

func runRiver(ctx context.Context, spec peerSpec, sender senders.Sender) {
	config := must(pgxpool.ParseConfig(spec.Database))
	config.MaxConns = int32(spec.River.Pool)
	pool := must(pgxpool.NewWithConfig(ctx, config))
	defer pool.Close()

	posts := make(chan struct{}, spec.River.Posts)
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[webhookArgs]) error {
		posts <- struct{}{}
		defer func() { <-posts }()
		return post(ctx, sender, job.ID, payload(job.Args.Type, job.CreatedAt, string(job.Args.Data)))
	}))
	client := must(river.NewClient(riverpgxv5.New(pool), &river.Config{
		FetchCooldown: spec.River.Cooldown, FetchPollInterval: spec.River.Poll, Workers: workers,
		Queues: map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: spec.River.Workers}},
		Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})),
	}))
	running := context.WithoutCancel(ctx)
	check(client.Start(running))
	<-ctx.Done()
	check(client.Stop(running))
}
