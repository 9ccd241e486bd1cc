package catcher

import (
	"bytes"
	"io"
	"log"
	"net/http"
	"strings"

	"github.com/emersion/go-message/mail"
	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

func (c *Catcher) newSMTPServer() *smtp.Server {
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) {
		return &session{catcher: c}, nil
	}))
	server.Domain = "localhost"
	server.AllowInsecureAuth = true
	server.EnableSMTPUTF8 = true
	server.MaxMessageBytes = maxMessageBytes
	server.ErrorLog = log.New(io.Discard, "", 0)
	return server
}

type session struct {
	catcher *Catcher
	from    string
	to      []string
}

func (*session) AuthMechanisms() []string { return []string{sasl.Plain} }

func (*session) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, _, _ string) error { return nil }), nil
}

func (s *session) Mail(from string, _ *smtp.MailOptions) error {
	s.from = from
	return nil
}

func (s *session) Rcpt(to string, _ *smtp.RcptOptions) error {
	s.to = append(s.to, to)
	return nil
}

func (s *session) Data(r io.Reader) error {
	raw, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	caught := Caught{Channel: "email", From: s.from, To: s.to, Header: http.Header{}, Raw: raw}
	caught.parseEmail()
	s.catcher.catch(caught)
	return nil
}

func (s *session) Reset() { s.from, s.to = "", nil }

func (*session) Logout() error { return nil }

// parseEmail fills in what it can. A malformed email is still caught, with its Raw.
func (c *Caught) parseEmail() {
	reader, _ := mail.CreateReader(bytes.NewReader(c.Raw))
	if reader == nil {
		return
	}
	for fields := reader.Header.Fields(); fields.Next(); {
		c.Header.Add(fields.Key(), fields.Value())
	}
	c.Subject, _ = reader.Header.Subject()
	c.ID, _, _ = strings.Cut(strings.Trim(c.Header.Get("Message-Id"), "<>"), "@")
	for part, _ := reader.NextPart(); part != nil; part, _ = reader.NextPart() {
		inline, ok := part.Header.(*mail.InlineHeader)
		if !ok {
			continue
		}
		body, _ := io.ReadAll(part.Body)
		text := strings.ReplaceAll(string(body), "\r\n", "\n")
		switch mediaType, _, _ := inline.ContentType(); mediaType {
		case "text/plain":
			c.Text += text
		case "text/html":
			c.HTML += text
		}
	}
}
