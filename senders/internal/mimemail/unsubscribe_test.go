package mimemail

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestLongUnsubscribeURLStaysOnOnePlainLine(t *testing.T) {
	m := sample()
	m.UnsubscribeURL = "https://example.com/u/" + strings.Repeat("aB3-_", 160) + "?a=?b"
	raw, err := m.Bytes(nil)
	require.NoError(t, err)
	assert.Contains(t, string(raw), "\r\nList-Unsubscribe: <"+m.UnsubscribeURL+">\r\nList-Unsubscribe-Post: List-Unsubscribe=One-Click\r\n")
}
