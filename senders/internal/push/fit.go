package push

import (
	"bytes"
	"encoding/json"
	"fmt"
	"sort"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/reply"
)

const (
	// minText is the bytes of title, and of body, that never give way to data: a blank alert is of no use.
	minText = 48
	joiner  = '\u200d'
)

// Content is the part of a push that can give way to a size limit.
type Content struct {
	Title, Body string
	Data        map[string]json.RawMessage
}

// Payload is a push that fits.
type Payload struct {
	JSON  []byte
	Notes []string // what was changed on the way
}

// Fit encodes what build makes of m's content in at most limit bytes. It shortens the body, then the
// title, and leaves out data only if that is not enough.
func Fit[T any](m *senders.Message, limit int, build func(Content) T) (_ Payload, failure *senders.Result) {
	c := Content{Title: m.Subject, Body: m.Body, Data: m.Options.Data}
	encoded, err := encode(build(c))
	if err != nil {
		return Payload{}, &senders.Result{Class: senders.Permanent, Narrow: true, Reply: "the data is not valid JSON"}
	}
	if len(encoded) <= limit {
		return Payload{JSON: encoded}, nil
	}

	var notes []string
	fits := func(title, body string) bool {
		encoded, err = encode(build(Content{Title: title, Body: body, Data: c.Data}))
		return err == nil && len(encoded) <= limit
	}
	leastTitle, leastBody := shorten(c.Title, minText), shorten(c.Body, minText)
	if !fits(leastTitle, leastBody) {
		c.Data = nil
		notes = append(notes, fmt.Sprintf("the data was left out, as a push holds only %d bytes", limit))
	}
	if !fits(leastTitle, leastBody) {
		return Payload{}, &senders.Result{Class: senders.Permanent, Narrow: true,
			Reply: fmt.Sprintf("the links and options alone exceed the %d bytes that a push holds", limit)}
	}
	if !fits(c.Title, leastBody) {
		c.Title = longest(c.Title, limit, func(title string) bool { return fits(title, leastBody) })
		notes = append(notes, "the title was shortened")
	}
	if !fits(c.Title, c.Body) {
		c.Body = longest(c.Body, limit, func(body string) bool { return fits(c.Title, body) })
		notes = append(notes, "the body was shortened")
	}
	encoded, _ = encode(build(c)) // It encoded above.
	return Payload{JSON: encoded, Notes: notes}, nil
}

// Annotate puts the payload's notes ahead of the provider's words.
func (p Payload) Annotate(result senders.Result) senders.Result {
	if len(p.Notes) > 0 {
		result.Reply = reply.Clean("(" + strings.Join(p.Notes, "; ") + ") " + result.Reply)
	}
	return result
}

// encode leaves <, > and & as they are, since escaped they would take six bytes each.
func encode[T any](value T) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(out.Bytes(), []byte("\n")), err
}

// longest returns the longest shortening of text that fits, given that the one to minText does.
// It searches because escaping makes the encoded length differ from the text's.
func longest(text string, limit int, fits func(string) bool) string {
	extra := sort.Search(limit, func(n int) bool { return !fits(shorten(text, minText+n+1)) })
	return shorten(text, minText+extra)
}

// shorten keeps at most n bytes and marks the cut. It parts no letter from its accent and no joined emoji.
func shorten(text string, n int) string {
	const ellipsis = "…"
	if len(text) <= n+len(ellipsis) {
		return text
	}
	for ; n > 0; n-- {
		next, _ := utf8.DecodeRuneInString(text[n:])
		last, _ := utf8.DecodeLastRuneInString(text[:n])
		if utf8.RuneStart(text[n]) && !extends(next) && last != joiner {
			break
		}
	}
	return text[:n] + ellipsis
}

// extends says whether r is part of the character before it: an accent, a joiner or a skin tone.
func extends(r rune) bool { return unicode.IsMark(r) || r == joiner || 0x1F3FB <= r && r <= 0x1F3FF }
