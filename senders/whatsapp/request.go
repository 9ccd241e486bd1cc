package whatsapp

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/pgherald/pgherald/senders"
)

const maxText = 4096 // characters

// Meta refuses a parameter with a line break, a tab or more than four spaces in a row.
var refusedSpace = regexp.MustCompile(` *[\t-\r\x{85}\x{2028}\x{2029}][ \t-\r\x{85}\x{2028}\x{2029}]*| {5,}`)

type request struct {
	Product       string    `json:"messaging_product"`
	RecipientType string    `json:"recipient_type"`
	To            string    `json:"to"`
	MessageID     string    `json:"biz_opaque_callback_data"`
	Type          string    `json:"type"`
	Text          *text     `json:"text,omitempty"`
	Template      *template `json:"template,omitempty"`
}

type text struct {
	Body string `json:"body"`
}

type template struct {
	Name       string          `json:"name"`
	Language   language        `json:"language"`
	Components json.RawMessage `json:"components,omitempty"`
}

type language struct {
	Code string `json:"code"`
}

type component struct {
	Type       string      `json:"type"`
	SubType    string      `json:"sub_type,omitempty"`
	Index      string      `json:"index,omitempty"`
	Parameters []parameter `json:"parameters"`
}

type parameter struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

func (s *sender) encode(m *senders.Message) ([]byte, error) {
	r := request{Product: "whatsapp", RecipientType: "individual", To: m.Recipient, MessageID: m.ID, Type: "template"}
	switch o := m.Options; {
	case o.Template != nil:
		r.Template = &template{o.Template.Name, language{o.Template.Language}, componentsOf(o.Template)}
	case o.Code != "" && s.AuthTemplate != "":
		code := parameters(o.Code)
		r.Template = &template{s.AuthTemplate, language{s.languageFor(o.Locale)}, encodeComponents(
			component{Type: "body", Parameters: code},
			component{Type: "button", SubType: "url", Index: "0", Parameters: code})}
	default:
		if n := utf8.RuneCountInString(m.Body); n > maxText {
			return nil, fmt.Errorf("the text has %d characters, and WhatsApp takes %d", n, maxText)
		}
		r.Type, r.Text = "text", &text{m.Body}
	}
	body, err := json.Marshal(r)
	if err != nil {
		return nil, errors.New("the template's components are not valid JSON")
	}
	return body, nil
}

func componentsOf(t *senders.WhatsAppTemplate) json.RawMessage {
	switch {
	case len(t.Components) > 0 && string(t.Components) != "null":
		return t.Components
	case len(t.Parameters) > 0:
		return encodeComponents(component{Type: "body", Parameters: parameters(t.Parameters...)})
	}
	return nil
}

func encodeComponents(components ...component) json.RawMessage {
	encoded, _ := json.Marshal(components) // strings always encode
	return encoded
}

func parameters(values ...string) []parameter {
	list := make([]parameter, len(values))
	for i, value := range values {
		list[i] = parameter{"text", refusedSpace.ReplaceAllLiteralString(value, " ")}
	}
	return list
}

// languageFor prefers, for es-mx: es_MX, then es, then any other Spanish, then the default.
func (s *sender) languageFor(locale string) string {
	tags := strings.Split(strings.ToLower(strings.ReplaceAll(locale, "_", "-")), "-")
	best, bestFit := s.languages[0], 0
	for _, code := range s.languages {
		base, region, _ := strings.Cut(strings.ToLower(code), "_")
		fit := 1
		switch {
		case base != tags[0]:
			continue
		case len(tags) > 1 && region == tags[len(tags)-1]:
			fit = 3
		case region == "":
			fit = 2
		}
		if fit > bestFit {
			best, bestFit = code, fit
		}
	}
	return best
}
