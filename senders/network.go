package senders

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"
)

const connectTimeout = 30 * time.Second

// Network makes the senders' connections and keeps them off private addresses.
//
// An address that is not public is dialled only if it is trusted (see [Env]) and lies in an allowed
// network. The check runs on the address being dialled, after DNS, so no name gets round it.
type Network struct {
	allow []netip.Prefix
	roots *x509.CertPool // nil for the system's

	// Two pools, so that an untrusted request never finds a connection that a trusted one opened.
	trusted, untrusted *http.Transport
}

// NewNetwork returns a Network that lets trusted addresses lie in the allow networks.
// TLS accepts the system's certificate authorities, and extraRoots too.
func NewNetwork(allow []netip.Prefix, extraRoots ...*x509.Certificate) *Network {
	n := &Network{}
	for _, p := range allow {
		if p.Addr().Is4In6() && p.Bits() >= 96 {
			p = netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
		}
		n.allow = append(n.allow, p)
	}
	if len(extraRoots) > 0 {
		var err error
		if n.roots, err = x509.SystemCertPool(); err != nil {
			n.roots = x509.NewCertPool()
		}
		for _, root := range extraRoots {
			n.roots.AddCert(root)
		}
	}
	n.trusted, n.untrusted = n.newTransport(true), n.newTransport(false)
	return n
}

// Dial opens a TCP connection to "host:port". If the guard refuses every address of the host,
// the error is a [*RefusedError].
func (n *Network) Dial(ctx context.Context, address string, trusted bool) (net.Conn, error) {
	var tried atomic.Bool
	dialer := net.Dialer{Timeout: connectTimeout, Control: func(_, resolved string, _ syscall.RawConn) error {
		target, err := netip.ParseAddrPort(resolved)
		if err != nil {
			return fmt.Errorf("check address %q: %w", resolved, err)
		}
		if err := n.check(target.Addr(), trusted); err != nil {
			return err
		}
		tried.Store(true)
		return nil
	}}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if refused, ok := errors.AsType[*RefusedError](err); ok {
		// The dialer reports only its first failure, which would hide an outage of a permitted address.
		if tried.Load() {
			return nil, fmt.Errorf("dial %s: no permitted address took the connection", address)
		}
		return nil, refused
	}
	return conn, err
}

// Transport returns the shared HTTP connection pool of a trust level.
// It uses no proxy, asks for no compression and follows no redirect.
func (n *Network) Transport(trusted bool) http.RoundTripper {
	if trusted {
		return n.trusted
	}
	return n.untrusted
}

// OwnTransport returns a new pool, guarded as [Network.Transport] is, for a provider that ties a
// connection to one credential. The caller may tune it before use, and closes its connections.
func (n *Network) OwnTransport(trusted bool) *http.Transport { return n.newTransport(trusted) }

// TLSConfig returns a new client configuration that verifies serverName.
func (n *Network) TLSConfig(serverName string) *tls.Config {
	return &tls.Config{ServerName: serverName, RootCAs: n.roots, MinVersion: tls.VersionTLS12}
}

// CloseIdleConnections closes the pooled HTTP connections that are not in use.
func (n *Network) CloseIdleConnections() {
	n.trusted.CloseIdleConnections()
	n.untrusted.CloseIdleConnections()
}

func (n *Network) newTransport(trusted bool) *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return n.Dial(ctx, address, trusted)
		},
		TLSClientConfig:        n.TLSConfig(""),
		TLSHandshakeTimeout:    connectTimeout,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: 30 * time.Second},
		DisableCompression:     true,
		MaxIdleConns:           2048,
		MaxIdleConnsPerHost:    1024,
		IdleConnTimeout:        50 * time.Second, // under the minute after which many proxies hang up
		MaxResponseHeaderBytes: 64 << 10,
	}
}
