package main

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"
)

// receiver verifies each webhook and counts each id once. /hang never answers, and /gone answers 410.
type receiver struct {
	url    string
	server *http.Server

	mu              sync.Mutex
	seen            map[string]struct{}
	awaited         map[string]chan time.Time
	repeats, faulty int
}

func startReceiver() *receiver {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	r := &receiver{url: "http://" + listener.Addr().String(), awaited: map[string]chan time.Time{}}
	r.reset()
	r.server = &http.Server{Handler: r}
	go func() { _ = r.server.Serve(listener) }()
	return r
}

func (r *receiver) close() { _ = r.server.Close() }

func (r *receiver) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	arrived := time.Now()
	var body [payloadBytes]byte
	_, err := io.ReadFull(req.Body, body[:])
	if req.URL.Path == "/hang" {
		_, _ = io.Copy(io.Discard, req.Body)
		<-req.Context().Done()
		return
	}
	id := req.Header.Get("Webhook-Id")
	mac := hmac.New(sha256.New, signingKey)
	mac.Write([]byte(id + "." + req.Header.Get("Webhook-Timestamp") + "."))
	mac.Write(body[:])
	sound := err == nil && req.ContentLength == payloadBytes &&
		req.Header.Get("Webhook-Signature") == "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil))
	r.note(id, arrived, sound)
	if strings.HasPrefix(req.URL.Path, "/gone") {
		w.WriteHeader(http.StatusGone)
	}
}

func (r *receiver) note(id string, arrived time.Time, sound bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, repeat := r.seen[id]; repeat {
		r.repeats++
	}
	if !sound {
		r.faulty++
	}
	r.seen[id] = struct{}{}
	if c, ok := r.awaited[id]; ok {
		c <- arrived
		delete(r.awaited, id)
	}
}

func (r *receiver) reset() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seen, r.repeats, r.faulty = make(map[string]struct{}, 128<<10), 0, 0
}

func (r *receiver) count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.seen)
}

// await gives the time at which an id arrives.
func (r *receiver) await(id string) <-chan time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := make(chan time.Time, 1)
	r.awaited[id] = c
	return c
}

func (r *receiver) checkClean() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.repeats > 0 || r.faulty > 0 {
		check(fmt.Errorf("the receiver got %d repeats, and %d webhooks with a wrong size or signature", r.repeats, r.faulty))
	}
}
