package senders

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOnlyPublicAddressesPassByDefault(t *testing.T) {
	network := NewNetwork(nil)
	for text := range strings.FieldsSeq(`
		0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.127.255.255 127.0.0.1 127.9.9.9 168.63.129.16 169.254.169.254
		172.16.0.1 172.31.255.255 192.0.0.192 192.0.2.1 192.168.1.1 198.19.0.1 203.0.113.9 224.0.0.1 240.0.0.1
		255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:127.0.0.1 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 100::1
		2001::1 2001:db8::1 2002:7f00:1::1 2002:a9fe:a9fe:: fc00::1 fd00:ec2::254 fe80::1 fe80::1%eth0 fec0::1
		ff02::1 2606:4700::1%eth0`) {
		var refused *RefusedError
		assert.ErrorAs(t, network.check(netip.MustParseAddr(text), true), &refused, text)
	}
	for text := range strings.FieldsSeq(`
		1.1.1.1 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255 ::ffff:8.8.8.8
		64:ff9b::8.8.8.8 2002:808:808::1 2001:4860::1 2606:4700::1`) {
		assert.NoError(t, network.check(netip.MustParseAddr(text), false), text)
	}
}

func TestAllowedNetworkOpensOnlyToTrustedAddresses(t *testing.T) {
	network := NewNetwork([]netip.Prefix{
		netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("::ffff:192.168.0.0/112"), netip.MustParsePrefix("fe80::/10"),
	})
	for _, text := range []string{"10.1.2.3", "::ffff:10.1.2.3", "192.168.0.7", "fe80::1%eth0"} {
		assert.NoError(t, network.check(netip.MustParseAddr(text), true), text)
		assert.ErrorContains(t, network.check(netip.MustParseAddr(text), false), "administrator", text)
	}
	assert.ErrorContains(t, network.check(netip.MustParseAddr("10.2.0.1"), true), "--allow-network 10.2.0.1/32")
}

func TestNameIsJudgedByWhatItResolvesTo(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	address := strings.Replace(listener.Addr().String(), "127.0.0.1", "localhost", 1)
	network := NewNetwork([]netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")})

	var refused *RefusedError
	_, err = network.Dial(t.Context(), address, false)
	require.ErrorAs(t, err, &refused)
	assert.True(t, refused.Addr.IsLoopback())

	conn, err := network.Dial(t.Context(), address, true)
	require.NoError(t, err)
	assert.NoError(t, conn.Close())
}

func TestEnvironmentProxyIsNeverUsed(t *testing.T) {
	network := NewNetwork(nil)
	assert.Nil(t, network.trusted.Proxy)
	assert.Nil(t, network.untrusted.Proxy)
}
