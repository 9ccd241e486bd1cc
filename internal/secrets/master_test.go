package secrets_test

import (
	"encoding/binary"
	"fmt"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/internal/secrets"
)

func asUTF16(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func TestMasterKeySurvivesEditors(t *testing.T) {
	key := secrets.GenerateMasterKey()
	want := parse(t, key).String()
	require.NotEqual(t, want, parse(t, secrets.GenerateMasterKey()).String())
	for name, text := range map[string]string{
		"line end":      key + "\n",
		"BOM and CRLF":  "\ufeff" + key + "\r\n",
		"spaces":        " \t" + key + " \u00a0\n\n",
		"double quotes": `"` + key + `" ` + "\r\n",
		"single quotes": "'" + key + "'",
		"curly quotes":  "“" + key + "”",
		"no padding":    key[:43],
		"UTF-16LE":      asUTF16(binary.LittleEndian, "\ufeff"+key+"\r\n"),
		"UTF-16BE":      asUTF16(binary.BigEndian, "\ufeff"+key+"\r\n"),
		"UTF-16 no BOM": asUTF16(binary.LittleEndian, key),
	} {
		require.Equal(t, want, parse(t, text).String(), name)
	}
}

func TestMasterKeyIsNeverQuoted(t *testing.T) {
	key := secrets.GenerateMasterKey()
	for text, cause := range map[string]string{
		" \r\n":                      "is empty",
		key[:40]:                     "holds 30 bytes instead of 32",
		key + "!":                    "not base64",
		"PGHERALD_MASTER_KEY=" + key: "not base64",
		key + "\n" + key:             "several words or lines",
	} {
		_, err := secrets.ParseMasterKey(text)
		require.ErrorContains(t, err, cause)
		require.ErrorContains(t, err, "pgherald keygen")
		require.NotContains(t, err.Error(), key[:8])
	}
	master := parse(t, key)
	for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
		require.Regexp(t, `^local:[0-9a-f]{16}$`, fmt.Sprintf(verb, master))
	}
}
