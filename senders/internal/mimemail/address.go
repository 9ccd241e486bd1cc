package mimemail

import (
	"errors"
	"net/mail"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

const maxAddress = 254

// Address is a mailbox. The zero value is no address.
type Address struct {
	Name string
	Spec string // local@domain as the envelope needs it: quoted where required, the domain in ASCII
}

// ParseAddress reads "local@domain" or "Name <local@domain>". Its errors do not quote the text.
func ParseAddress(text string) (Address, error) {
	text = strings.TrimSpace(text)
	parsed, err := mail.ParseAddress(text)
	if err != nil || strings.ContainsFunc(text, unicode.IsControl) {
		return Address{}, errors.New("not a valid email address")
	}
	at := strings.LastIndexByte(parsed.Address, '@')
	local, domain := parsed.Address[:at], parsed.Address[at+1:]
	if !isASCII(domain) {
		if domain, err = idna.Lookup.ToASCII(domain); err != nil {
			return Address{}, errors.New("not a valid email address: the domain is malformed")
		}
	}
	bracketed := (&mail.Address{Address: local + "@" + domain}).String()
	spec := bracketed[1 : len(bracketed)-1]
	if len(spec) > maxAddress {
		return Address{}, errors.New("not a valid email address: longer than 254 bytes")
	}
	return Address{Name: parsed.Name, Spec: spec}, nil
}

// NeedsUTF8 reports whether the local part is outside ASCII, which no encoding can hide.
func (a Address) NeedsUTF8() bool { return !isASCII(a.Spec) }

// Domain returns the part after the @.
func (a Address) Domain() string { return a.Spec[strings.LastIndexByte(a.Spec, '@')+1:] }

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf })
}
