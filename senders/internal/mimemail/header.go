package mimemail

import (
	"bytes"
	"encoding/base64"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	foldAt       = 76
	maxPlainWord = 900 // a line may have 998 bytes
	encodedBytes = 39  // so that an encoded word fits in foldAt beside a header's name
)

var quoter = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// writeHeader joins words with spaces, and folds only between them.
func writeHeader(out *bytes.Buffer, name string, words ...string) {
	out.WriteString(name + ":")
	column := len(name) + 1
	for i, word := range words {
		if i > 0 && column+1+len(word) > foldAt {
			out.WriteString("\r\n")
			column = 0
		}
		out.WriteString(" " + word)
		column += 1 + len(word)
	}
	out.WriteString("\r\n")
}

// oneLine turns each line break or other control character into a space.
func oneLine(text string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == '\u2028' || r == '\u2029' {
			return ' '
		}
		return r
	}, strings.ReplaceAll(text, "\r\n", " ")))
}

// isPlain is false for text that looks like an encoded word, since a reader would decode it.
func isPlain(text string) bool { return isASCII(text) && !strings.Contains(text, "=?") }

func textWords(text string) []string {
	text = oneLine(text)
	words := strings.Split(text, " ")
	plain := isPlain(text) && !strings.Contains(text, "  ") // readers collapse spaces at a fold
	for _, word := range words {
		plain = plain && len(word) <= maxPlainWord
	}
	if plain {
		return words
	}
	return encodedWords(text)
}

// encodedWords applies RFC 2047 always, where mime.WordEncoder would leave ASCII as it is.
func encodedWords(text string) []string {
	var words []string
	for text != "" {
		end := min(len(text), encodedBytes)
		for end < len(text) && !utf8.RuneStart(text[end]) {
			end--
		}
		words = append(words, "=?utf-8?b?"+base64.StdEncoding.EncodeToString([]byte(text[:end]))+"?=")
		text = text[end:]
	}
	return words
}

func addressWords(addresses ...Address) []string {
	var words []string
	for i, a := range addresses {
		if i > 0 {
			words[len(words)-1] += ","
		}
		switch name := oneLine(a.Name); {
		case name == "":
			words = append(words, a.Spec)
		case isPlain(name) && len(name) <= maxPlainWord/2:
			words = append(words, `"`+quoter.Replace(name)+`"`, "<"+a.Spec+">")
		default:
			words = append(append(words, encodedWords(name)...), "<"+a.Spec+">")
		}
	}
	return words
}
