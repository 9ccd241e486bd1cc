package secrets

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
)

const (
	macSize       = 16
	signatureSize = 8 + macSize
)

// Sign returns payload with a signature that any relay of this database can check, for one purpose.
func (k *Keyring) Sign(purpose string, payload []byte) []byte {
	signed := binary.BigEndian.AppendUint64(nil, k.current.private.KeyId)
	return append(append(signed, k.current.mac(purpose, payload)...), payload...)
}

// Verify returns the payload of what Sign returned.
func (k *Keyring) Verify(purpose string, signed []byte) ([]byte, error) {
	if len(signed) < signatureSize {
		return nil, errUnreadable
	}
	key, err := k.key(binary.BigEndian.Uint64(signed))
	if err != nil {
		return nil, err
	}
	if !hmac.Equal(signed[8:signatureSize], key.mac(purpose, signed[signatureSize:])) {
		return nil, errUnreadable
	}
	return signed[signatureSize:], nil
}

func (o *openKey) mac(purpose string, payload []byte) []byte {
	h := hmac.New(sha256.New, o.signing)
	h.Write([]byte(purpose + "\n"))
	h.Write(payload)
	return h.Sum(nil)[:macSize]
}
