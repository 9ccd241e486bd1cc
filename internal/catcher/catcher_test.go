package catcher

import (
	"fmt"
	"net/netip"
	netsmtp "net/smtp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/smtp"
	"github.com/pgherald/pgherald/senders/webhook"
)

func start(t *testing.T, options Options) *Catcher {
	c, err := Start(options)
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

func deliver(t *testing.T, factory senders.Factory, keys string, m *senders.Message) {
	network := senders.NewNetwork([]netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")})
	sender, err := factory([]byte(keys), senders.Env{Network: network, AdminAddress: true})
	require.NoError(t, err)
	result := sender.Send(t.Context(), m)
	require.Equal(t, senders.Sent, result.Class, result.Reply)
	require.NoError(t, sender.Close())
}

func TestEmailIsCaughtDecoded(t *testing.T) {
	c := start(t, Options{})
	keys := fmt.Sprintf(`{"host": "127.0.0.1", "port": %d, "tls": "none", "username": "any", "password": "thing",
		"from_address": "shop@example.com"}`, c.SMTPAddr().Port())
	for i, m := range []*senders.Message{
		{Body: "Adiós"},
		{Body: "Uno\ndos", HTML: "<p>Año</p>", Options: senders.Options{Attachments: []senders.Attachment{{Filename: "a.txt", Content: []byte("a")}}}},
	} {
		m.ID, m.Recipient, m.Subject, m.Options.BCC = "0193", "josé@example.org", "¡Hola!", []string{"bcc@example.org"}
		deliver(t, smtp.New, keys, m)
		got := c.All()[i]
		assert.Equal(t, "shop@example.com", got.Header.Get("From"))
		assert.Equal(t, Caught{
			Channel: "email", ID: m.ID, From: "shop@example.com", To: []string{m.Recipient, "bcc@example.org"},
			Subject: m.Subject, Text: m.Body, HTML: m.HTML, Header: got.Header, Raw: got.Raw, At: got.At,
		}, got)
	}
}

func TestMalformedEmailIsStillCaught(t *testing.T) {
	c := start(t, Options{})
	require.NoError(t, netsmtp.SendMail(c.SMTPAddr().String(), nil, "a@example.com", []string{"b@example.org"}, []byte("no header\r\n")))
	assert.Equal(t, "no header\r\n", string(c.All()[0].Raw))
}

func TestWebhookIsAnnouncedBeforeItIsAnswered(t *testing.T) {
	announced := make(chan Caught, 1)
	c := start(t, Options{OnCatch: func(caught Caught) { announced <- caught }})
	m := &senders.Message{ID: "0193", Body: `{"type": "order.paid"}`}
	deliver(t, webhook.New, fmt.Sprintf(`{"endpoint_url": %q, "secret": "whsec_c2VjcmV0"}`, c.WebhookURL()), m)
	require.Len(t, announced, 1)
	got := <-announced
	assert.Equal(t, []Caught{got}, c.All())
	assert.Equal(t, []string{"webhook", m.ID, "order.paid", m.Body, c.WebhookURL()}, []string{got.Channel, got.ID, got.Subject, string(got.Raw), got.To[0]})
	assert.NotEmpty(t, got.Header.Get("Webhook-Signature"))
}

func TestOldestArrivalsAreForgotten(t *testing.T) {
	var c Catcher
	for i := range maxKept + 5 {
		c.catch(Caught{ID: strconv.Itoa(i)})
	}
	assert.Equal(t, "5", c.All()[0].ID)
	large := make([]byte, maxKeptBytes/2)
	for range 3 {
		c.catch(Caught{Raw: large})
	}
	assert.Equal(t, 2, len(c.All()))
}

func TestAddressMustBeFreeAndOnLoopback(t *testing.T) {
	_, err := Start(Options{SMTPAddr: "0.0.0.0:0"})
	require.ErrorContains(t, err, "not a loopback address")

	first := start(t, Options{})
	taken := Options{SMTPAddr: first.SMTPAddr().String()}
	_, err = Start(taken)
	require.ErrorContains(t, err, "listen for email")
	first.Close()
	assert.Equal(t, first.SMTPAddr(), start(t, taken).SMTPAddr())
}
