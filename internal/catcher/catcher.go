// Package catcher receives every channel on loopback and keeps what comes in memory, for
// development and tests. It accepts everything and forwards nothing.
package catcher

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emersion/go-smtp"
)

const (
	maxMessageBytes = 64 << 20
	maxKept         = 10_000
	maxKeptBytes    = 64 << 20 // of Raw; the newest is kept whatever its size
)

// Options configures [Start].
type Options struct {
	// SMTPAddr and HTTPAddr are loopback "host:port" addresses. Empty means any free port.
	SMTPAddr, HTTPAddr string
	// OnCatch, if set, is called for one arrival at a time, before its sender is answered.
	OnCatch func(Caught)
}

// Caught is one message.
type Caught struct {
	Channel string
	ID      string   // the webhook-id, or the part of the Message-ID before the @
	From    string   // the envelope's sender; empty for a webhook
	To      []string // the envelope's recipients, or the URL that was posted to
	Subject string   // for a webhook, the payload's "type"
	Text    string   // with \n line ends; for a webhook, the payload
	HTML    string
	Header  http.Header
	Raw     []byte // the whole email, or the request's body
	At      time.Time
}

// Catcher is a running SMTP server and webhook receiver.
type Catcher struct {
	smtpListener, httpListener net.Listener
	smtp                       *smtp.Server
	http                       *http.Server
	serving                    sync.WaitGroup

	announcing sync.Mutex // apart from mu, so that onCatch may call All
	onCatch    func(Caught)

	mu        sync.Mutex
	kept      []Caught
	keptBytes int
}

// Start listens on both addresses and serves until Close.
func Start(options Options) (*Catcher, error) {
	c := &Catcher{onCatch: options.OnCatch}
	var err error
	if c.smtpListener, err = listen(options.SMTPAddr); err != nil {
		return nil, fmt.Errorf("listen for email: %w", err)
	}
	if c.httpListener, err = listen(options.HTTPAddr); err != nil {
		return nil, errors.Join(fmt.Errorf("listen for webhooks: %w", err), c.smtpListener.Close())
	}
	c.smtp = c.newSMTPServer()
	c.http = &http.Server{Handler: c.routes(), ReadHeaderTimeout: time.Minute}
	c.serving.Go(func() { _ = c.smtp.Serve(c.smtpListener) })
	c.serving.Go(func() { _ = c.http.Serve(c.httpListener) })
	return c, nil
}

func listen(address string) (net.Listener, error) {
	resolved, err := net.ResolveTCPAddr("tcp", cmp.Or(address, "127.0.0.1:0"))
	if err != nil {
		return nil, err
	}
	if resolved.IP == nil {
		resolved.IP = net.IPv4(127, 0, 0, 1)
	}
	if !resolved.IP.IsLoopback() {
		return nil, fmt.Errorf("%s is not a loopback address", address)
	}
	return net.Listen("tcp", resolved.String())
}

// SMTPAddr returns the SMTP server's address. It has no TLS, and takes any password or none.
func (c *Catcher) SMTPAddr() netip.AddrPort {
	return netip.MustParseAddrPort(c.smtpListener.Addr().String())
}

// WebhookURL returns a URL to post to. Any other path works as well.
func (c *Catcher) WebhookURL() string { return c.URL() + "/webhook" }

// URL is the base_url for twilio, fcm and apns, and for meta_whatsapp with the phone_number_id "catcher".
func (c *Catcher) URL() string { return "http://" + c.httpListener.Addr().String() }

// All returns what arrived, oldest first. Beyond 10,000 arrivals or 64 MiB the oldest are forgotten.
func (c *Catcher) All() []Caught {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.kept)
}

// Close stops both servers and drops their connections. It may be called more than once.
func (c *Catcher) Close() {
	_ = c.smtp.Close()
	_ = c.smtpListener.Close() // the server knows its listener only once Serve has begun
	_ = c.http.Close()
	c.serving.Wait()
}

func (c *Catcher) catch(caught Caught) {
	c.announcing.Lock()
	defer c.announcing.Unlock()
	caught.At = time.Now()
	c.keep(caught)
	if c.onCatch != nil {
		c.onCatch(caught)
	}
}

func (c *Catcher) keep(caught Caught) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.kept = append(c.kept, caught)
	c.keptBytes += len(caught.Raw)
	for len(c.kept) > maxKept || c.keptBytes > maxKeptBytes && len(c.kept) > 1 {
		c.keptBytes -= len(c.kept[0].Raw)
		c.kept[0] = Caught{}
		c.kept = c.kept[1:]
	}
}
