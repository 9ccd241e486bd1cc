package whatsapp

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"regexp"
	"strings"
)

var (
	plainID   = regexp.MustCompile(`^wamid\.([A-Za-z0-9+/]{1,200})={0,2}$`)
	phoneLike = regexp.MustCompile(`[0-9]{7}`)
)

// storableID replaces an id that holds a phone number, or that has a form we cannot look into, with a digest.
// It looks for any number: Meta spells some differently from the one that we sent to.
// The id's random part keeps the number from being guessed from the digest.
func storableID(id string) string {
	if id == "" {
		return ""
	}
	if match := plainID.FindStringSubmatch(id); match != nil {
		// Filled up to whole groups, so that it always decodes.
		decoded, _ := base64.RawStdEncoding.DecodeString(match[1] + strings.Repeat("A", -len(match[1])&3))
		if !phoneLike.Match(decoded) && !phoneLike.MatchString(id) {
			return id
		}
	}
	sum := sha256.Sum256([]byte(id))
	return "sha256:" + hex.EncodeToString(sum[:])
}
