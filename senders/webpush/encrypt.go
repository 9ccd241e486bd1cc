package webpush

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/pgherald/pgherald/senders"
)

const (
	recordSize = 4096
	// maxPlaintext is what 4096 bytes leave after the header, the delimiter and the GCM tag.
	maxPlaintext = 3993
	lastRecord   = 0x02
)

// subscription holds a browser's keys.
type subscription struct {
	key  *ecdh.PublicKey
	auth []byte
}

func parseSubscription(d senders.Device) (subscription, error) {
	key, err := ecdh.P256().NewPublicKey(decode(d.Key))
	if err != nil {
		return subscription{}, errors.New("the subscription's p256dh is not a P-256 public key")
	}
	auth := decode(d.Auth)
	if len(auth) != 16 {
		return subscription{}, errors.New("the subscription's auth is not 16 bytes in base64url")
	}
	return subscription{key: key, auth: auth}, nil
}

// encrypt returns one aes128gcm record (RFC 8291) under a key and salt that are never used again.
func (s subscription) encrypt(plaintext []byte) ([]byte, error) {
	ours, err := ecdh.P256().GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	salt := make([]byte, 16)
	_, _ = rand.Read(salt) // It never fails.
	return s.encryptWith(ours, salt, plaintext)
}

// encryptWith adds no padding, since Firefox on Android has refused large bodies.
func (s subscription) encryptWith(ours *ecdh.PrivateKey, salt, plaintext []byte) ([]byte, error) {
	shared, err := ours.ECDH(s.key)
	if err != nil {
		return nil, err
	}
	public := ours.PublicKey().Bytes()
	material, err := hkdf.Key(sha256.New, shared, s.auth, "WebPush: info\x00"+string(s.key.Bytes())+string(public), 32)
	if err != nil {
		return nil, err
	}
	key, keyErr := hkdf.Key(sha256.New, material, salt, "Content-Encoding: aes128gcm\x00", 16)
	nonce, nonceErr := hkdf.Key(sha256.New, material, salt, "Content-Encoding: nonce\x00", 12)
	block, err := aes.NewCipher(key)
	if err := errors.Join(keyErr, nonceErr, err); err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	header := slices.Concat(salt, binary.BigEndian.AppendUint32(nil, recordSize), []byte{byte(len(public))}, public)
	return gcm.Seal(header, nonce, slices.Concat(plaintext, []byte{lastRecord}), nil), nil
}
