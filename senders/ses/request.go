package ses

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/mimemail"
)

const (
	idTag         = "pgherald_id"
	maxRecipients = 50
	notASCII      = "not ASCII before the @, which SES requires"
)

// request has no FromEmailAddress, which would replace the From header and lose its name.
type request struct {
	Destination struct {
		ToAddresses  []string
		CcAddresses  []string `json:",omitempty"`
		BccAddresses []string `json:",omitempty"`
	}
	Content              struct{ Raw struct{ Data []byte } }
	ConfigurationSetName string `json:",omitempty"`
	EmailTags            []tag
}

type tag struct{ Name, Value string }

// request returns the body to post, and a note for each copy that SES would refuse the whole message for.
func (s *sender) request(m *senders.Message) (body []byte, notes []string, err error) {
	mail, err := mimemail.New(s.from, m)
	switch {
	case err != nil:
		return nil, nil, err
	case mail.To.NeedsUTF8():
		return nil, nil, errors.New("the recipient is " + notASCII)
	case mail.ReplyTo.NeedsUTF8():
		return nil, nil, errors.New("reply_to is " + notASCII)
	}
	r := request{ConfigurationSetName: s.configurationSet, EmailTags: []tag{{idTag, m.ID}}}
	r.Destination.ToAddresses = []string{mail.To.Spec}
	seen := map[string]bool{strings.ToLower(mail.To.Spec): true}
	for i, text := range slices.Concat(m.Options.CC, m.Options.BCC) {
		a, err := parseAddress(text)
		key := strings.ToLower(a.Spec)
		if seen[key] {
			continue
		}
		if len(seen) == maxRecipients {
			err = fmt.Errorf("SES takes %d recipients at most", maxRecipients)
		}
		if err != nil {
			notes = append(notes, fmt.Sprintf("no copy sent to %.254q: %v", text, err))
			continue
		}
		seen[key] = true
		if i < len(m.Options.CC) {
			mail.CC = append(mail.CC, a)
			r.Destination.CcAddresses = append(r.Destination.CcAddresses, a.Spec)
		} else {
			r.Destination.BccAddresses = append(r.Destination.BccAddresses, a.Spec)
		}
	}
	if r.Content.Raw.Data, err = mail.Bytes(nil); err != nil {
		return nil, nil, err
	}
	body, err = json.Marshal(r)
	return body, notes, err
}

func parseAddress(text string) (mimemail.Address, error) {
	a, err := mimemail.ParseAddress(text)
	if err == nil && a.NeedsUTF8() {
		return mimemail.Address{}, errors.New(notASCII)
	}
	return a, err
}
