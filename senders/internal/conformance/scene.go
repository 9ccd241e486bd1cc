package conformance

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
)

// Fault is what a fake provider does in place of a proper answer, once it has a whole message.
type Fault int

// The faults.
const (
	None   Fault = iota
	Hang         // say nothing until the client leaves
	Drop         // close the connection
	Garble       // answer with Garbage, outside the protocol
	Flood        // begin a temporary refusal and never end it
)

// Garbage holds bytes that neither a protocol nor Postgres accepts.
const Garbage = "\x00\xff\xfe what\x00\r\n\r\n"

// Scene is one test's instructions to a fake provider.
type Scene struct {
	Listener net.Listener  // on loopback; closed with the test
	Class    senders.Class // the outcome that a proper answer must lead to
	// Aside holds, by path, handlers for HTTP requests that are not messages. Set it before StartHTTP.
	Aside map[string]http.HandlerFunc

	fault                 atomic.Int64
	messages, connections atomic.Int64
}

func newScene(t *testing.T, class senders.Class) *Scene {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	s := &Scene{Class: class}
	s.Listener = countingListener{listener, &s.connections}
	return s
}

// Received counts one whole message and says how to treat it.
func (s *Scene) Received() Fault {
	s.messages.Add(1)
	return Fault(s.fault.Load())
}

// StartHTTP runs a fake HTTP provider and returns its URL. It acts out the faults itself, and
// leaves proper answers to answer.
func (s *Scene) StartHTTP(t *testing.T, answer http.HandlerFunc) string {
	server := &http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if aside, ok := s.Aside[r.URL.Path]; ok {
			aside(w, r)
			return
		}
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(strings.NewReader(string(body)))
		switch s.Received() {
		case None:
			answer(w, r)
		case Hang:
			<-r.Context().Done()
		case Drop:
			panic(http.ErrAbortHandler)
		case Garble:
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				_, _ = io.WriteString(conn, Garbage)
				_ = conn.Close()
			}
		case Flood:
			w.WriteHeader(http.StatusInternalServerError)
			for err := error(nil); err == nil; {
				_, err = io.WriteString(w, strings.Repeat(Garbage, 100))
			}
		}
	})}
	go func() {
		if err := server.Serve(s.Listener); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
			t.Error(err)
		}
	}()
	t.Cleanup(func() { _ = server.Close() })
	return "http://" + s.Listener.Addr().String()
}

type countingListener struct {
	net.Listener
	count *atomic.Int64
}

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil {
		l.count.Add(1)
	}
	return conn, err
}
