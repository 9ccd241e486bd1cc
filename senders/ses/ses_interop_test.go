//go:build interop

package ses

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/conformance"
	"github.com/pgherald/pgherald/senders/internal/interop"
)

func TestSESEmulatorReadsTheMail(t *testing.T) {
	emulator := interop.Command(t, `require('aws-ses-v2-local').default({host: '127.0.0.1', port: 0})
		.then(server => console.log('http://127.0.0.1:' + server.address().port))`)
	out, err := emulator.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, emulator.Start())
	t.Cleanup(func() { _ = emulator.Wait() })
	var url string
	_, err = fmt.Fscanln(out, &url)
	require.NoError(t, err)

	m := conformance.Message(ana)
	m.Subject = "Año nuevo"
	m.Options = senders.Options{CC: []string{"cc@example.org"}, ReplyTo: "help@example.com",
		Attachments: []senders.Attachment{{Filename: "a.bin", Content: []byte{0, 255}}}}
	result := start(t, url).Send(t.Context(), m)
	require.Equal(t, senders.Sent, result.Class, result.Reply)
	assert.Equal(t, result.ProviderID+"|Año nuevo|"+m.Body+"|"+ana+"|cc@example.org|help@example.com|AP8=", interop.Node(t, `
		fetch(process.argv[1] + '/store').then(r => r.json()).then(({emails: [e]}) => console.log(
			[e.messageId, e.subject, e.body.text.trim(), e.destination.to, e.destination.cc, e.replyTo, e.attachments[0].content].join('|')))`, url))
}

func TestSNSValidatorAcceptsOurFixtures(t *testing.T) {
	f := newFakeSNS(t)
	tampered := f.notification("2")
	tampered.Message += " "
	args := []string{string(f.certificate)}
	for _, e := range []envelope{f.notification("1"), f.notification("2"), f.subscription(f.url), tampered} {
		e.SigningCertURL = "https://sns.invalid/cert.pem"
		args = append(args, string(e.body()))
	}
	assert.Equal(t, "ok\nok\nok\nThe message signature is invalid.", interop.Node(t, `
		const [certificate, ...messages] = process.argv.slice(1)
		require('https').get = (_, answer) => {
			answer(Object.assign(require('stream').Readable.from([certificate]), {statusCode: 200}))
			return {on() {}}
		}
		const validator = new (require('sns-validator'))(/^sns\.invalid$/)
		Promise.all(messages.map(m => new Promise(done => validator.validate(m, err => done(err ? err.message : 'ok')))))
			.then(results => console.log(results.join('\n')))`, args...))
}
