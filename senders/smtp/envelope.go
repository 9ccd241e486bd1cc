package smtp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/mimemail"
)

const noUTF8 = "has non-ASCII characters before the @, and the server does not offer SMTPUTF8"

// envelope is a message whose main addresses are valid.
type envelope struct {
	mail    mimemail.Mail
	cc, bcc []string
}

// plan is an envelope fitted to what one server offers.
type plan struct {
	mail   mimemail.Mail
	copies []string // further RCPT addresses, each once
	utf8   bool
	notes  []string // the copies that were not sent, and why
}

func newEnvelope(from mimemail.Address, m *senders.Message) (*envelope, *failure) {
	mail, err := mimemail.New(from, m)
	if err != nil {
		return nil, decided(senders.Permanent, err.Error())
	}
	return &envelope{mail: mail, cc: m.Options.CC, bcc: m.Options.BCC}, nil
}

func (e *envelope) plan(offersUTF8 bool) (*plan, *failure) {
	p := &plan{mail: e.mail}
	fits := func(a mimemail.Address) bool {
		p.utf8 = p.utf8 || offersUTF8 && a.NeedsUTF8()
		return offersUTF8 || !a.NeedsUTF8()
	}
	switch {
	case !fits(e.mail.From):
		return nil, decided(senders.Config, "from_address "+noUTF8)
	case !fits(e.mail.To):
		return nil, decided(senders.Permanent, "the recipient "+noUTF8)
	case !fits(e.mail.ReplyTo):
		return nil, decided(senders.Permanent, "reply_to "+noUTF8)
	}
	seen := map[string]bool{strings.ToLower(e.mail.To.Spec): true}
	for i, text := range slices.Concat(e.cc, e.bcc) {
		a, err := mimemail.ParseAddress(text)
		switch key := strings.ToLower(a.Spec); {
		case err != nil:
			p.skip(text, err.Error())
		case !fits(a):
			p.skip(text, "it "+noUTF8)
		case !seen[key]:
			seen[key] = true
			p.copies = append(p.copies, a.Spec)
			if i < len(e.cc) {
				p.mail.CC = append(p.mail.CC, a)
			}
		}
	}
	return p, nil
}

func (p *plan) skip(address, why string) {
	p.notes = append(p.notes, fmt.Sprintf("no copy sent to %.254q: %.200s", address, why))
}
