package migrations

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// statement is SQL with the place that it came from. The installer's own SQL has no line.
type statement struct {
	sql    string
	source string
	line   int
}

var dollarQuote = regexp.MustCompile(`^\$([\pL_][\pL\d_]*)?\$`)

// split cuts a file at its top-level semicolons and drops the comments between statements.
// It does not know BEGIN ATOMIC bodies, which the bundle does not use.
func split(source, text string) []statement {
	var statements []statement
	start, depth, line, counted := -1, 0, 1, 0
	flush := func(end int) {
		if start >= 0 {
			line += strings.Count(text[counted:start], "\n")
			statements = append(statements, statement{sql: text[start:end], source: source, line: line})
			counted, start = start, -1
		}
	}
	lastEnd := 0
	for i := 0; i < len(text); {
		size, blank := token(text[i:])
		switch {
		case blank:
		case text[i] == ';' && depth == 0:
			flush(lastEnd)
		default:
			if start < 0 {
				start = i
			}
			switch text[i] {
			case '(':
				depth++
			case ')':
				depth--
			}
			lastEnd = i + size
		}
		i += size
	}
	flush(lastEnd)
	return statements
}

// token measures the token that text starts with. Spaces and comments are blank.
// An unfinished token runs to the end, and is left for Postgres to report.
func token(text string) (size int, blank bool) {
	switch c := text[0]; {
	case c <= ' ':
		return 1, true
	case strings.HasPrefix(text, "--"):
		return through(text, 2, "\n"), true
	case strings.HasPrefix(text, "/*"):
		return blockComment(text)
	case c == '\'' || c == '"':
		return through(text, 1, text[:1]), false
	case strings.HasPrefix(text, "e'") || strings.HasPrefix(text, "E'"):
		return escapeString(text), false
	case c == '$':
		if tag := dollarQuote.FindString(text); tag != "" {
			return through(text, len(tag), tag), false
		}
	case isWordByte(c):
		for size < len(text) && (isWordByte(text[size]) || text[size] == '$') {
			size++
		}
		return size, false
	}
	return 1, false
}

func isWordByte(c byte) bool {
	return c == '_' || c >= 0x80 || '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}

func through(text string, from int, end string) int {
	if i := strings.Index(text[from:], end); i >= 0 {
		return from + i + len(end)
	}
	return len(text)
}

func blockComment(text string) (size int, finished bool) {
	depth := 0
	for i := 0; i+1 < len(text); i++ {
		switch text[i : i+2] {
		case "/*":
			depth++
			i++
		case "*/":
			depth--
			i++
			if depth == 0 {
				return i + 1, true
			}
		}
	}
	return len(text), false
}

func escapeString(text string) int {
	for i := 2; i < len(text); i++ {
		if text[i] == '\\' || strings.HasPrefix(text[i:], "''") {
			i++
		} else if text[i] == '\'' {
			return i + 1
		}
	}
	return len(text)
}

// explain adds the statement's place, and the detail and hint that pgx leaves out.
func (s statement) explain(err error) error {
	place, line, more := s.source, s.line, ""
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		if runes := []rune(s.sql); pgErr.Position > 0 {
			line += strings.Count(string(runes[:min(int(pgErr.Position)-1, len(runes))]), "\n")
		}
		if pgErr.Detail != "" {
			more += "\nDETAIL: " + pgErr.Detail
		}
		if pgErr.Hint != "" {
			more += "\nHINT: " + pgErr.Hint
		}
	}
	if s.line > 0 {
		place = fmt.Sprintf("%s:%d", s.source, line)
	}
	return fmt.Errorf("%s: %w%s", place, err, more)
}

// literal quotes text for a session that has standard_conforming_strings on.
func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }
