package senders

import (
	"fmt"
	"net/netip"
	"slices"
)

// RefusedError reports an address that a [Network] would not dial.
type RefusedError struct {
	Addr    netip.Addr
	Trusted bool // allowing the address's network would have been enough
}

func (e *RefusedError) Error() string {
	addr := e.Addr.WithZone("")
	allow := fmt.Sprintf("start the relay with --allow-network %s", netip.PrefixFrom(addr, addr.BitLen()))
	if !e.Trusted {
		allow = "have an administrator set it as the channel's own address and " + allow
	}
	return fmt.Sprintf("refused to connect to %s, which is not a public address: use a public one, or %s", e.Addr, allow)
}

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour  = netip.MustParsePrefix("2002::/16")

	// IPv6 outside globalIPv6 needs no entry.
	notPublic = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("10.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"), // carrier-grade NAT
		netip.MustParsePrefix("127.0.0.0/8"),
		netip.MustParsePrefix("168.63.129.16/32"), // Azure's host agent, reachable only from inside
		netip.MustParsePrefix("169.254.0.0/16"),
		netip.MustParsePrefix("172.16.0.0/12"),
		netip.MustParsePrefix("192.0.0.0/24"),   // protocol assignments
		netip.MustParsePrefix("192.0.2.0/24"),   // documentation
		netip.MustParsePrefix("192.88.99.0/24"), // 6to4 relays
		netip.MustParsePrefix("192.168.0.0/16"),
		netip.MustParsePrefix("198.18.0.0/15"),   // benchmarking
		netip.MustParsePrefix("198.51.100.0/24"), // documentation
		netip.MustParsePrefix("203.0.113.0/24"),  // documentation
		netip.MustParsePrefix("224.0.0.0/3"),     // multicast, reserved, broadcast
		netip.MustParsePrefix("2001::/23"),       // protocol assignments, Teredo among them
		netip.MustParsePrefix("2001:db8::/32"),   // documentation
		netip.MustParsePrefix("3fff::/20"),       // documentation
	}
)

func (n *Network) check(addr netip.Addr, trusted bool) error {
	addr = addr.Unmap()
	if isPublic(addr) || trusted && covers(n.allow, addr.WithZone("")) {
		return nil
	}
	return &RefusedError{Addr: addr, Trusted: trusted}
}

func isPublic(addr netip.Addr) bool {
	b := addr.As16()
	switch {
	case !addr.IsValid() || addr.Zone() != "":
		return false
	case nat64.Contains(addr):
		return isPublic(netip.AddrFrom4([4]byte(b[12:])))
	case sixToFour.Contains(addr):
		return isPublic(netip.AddrFrom4([4]byte(b[2:6])))
	case addr.Is6() && !globalIPv6.Contains(addr):
		return false
	}
	return !covers(notPublic, addr)
}

func covers(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}
