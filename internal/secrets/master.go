// Package secrets opens what SQL has sealed.
//
// SQL encrypts to the public half of a sealing key with OpenPGP. The private half is stored in
// the database too, wrapped by a master key that never reaches the database. Every sealed value
// names its sealing key and every sealing key names its master key, so several of each can be in
// use while one replaces another.
package secrets

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

const (
	keySize    = 32
	keygenHint = "`pgherald keygen` prints one"
)

// MasterKey wraps sealing keys. Printing it shows only its id.
type MasterKey struct {
	id      string
	wrapper wrapper
}

// wrapper encrypts the private half of a sealing key, bound to its id and public half.
type wrapper interface {
	wrap(ctx context.Context, key SealingKey, private []byte) ([]byte, error)
	unwrap(ctx context.Context, key SealingKey) ([]byte, error)
}

type localWrapper struct{ aead cipher.AEAD }

func (w localWrapper) wrap(_ context.Context, key SealingKey, private []byte) ([]byte, error) {
	return w.aead.Seal(nil, nil, private, key.identity()), nil
}

func (w localWrapper) unwrap(_ context.Context, key SealingKey) ([]byte, error) {
	private, err := w.aead.Open(nil, nil, key.WrappedPrivateKey, key.identity())
	if err != nil {
		return nil, fmt.Errorf("sealing key %s was altered; restore herald.sealing_keys from a backup", key.ID)
	}
	return private, nil
}

// GenerateMasterKey returns the text of a new master key: 32 random bytes in base64.
func GenerateMasterKey() string {
	key := make([]byte, keySize)
	_, _ = rand.Read(key) // It never fails.
	return base64.StdEncoding.EncodeToString(key)
}

// ParseMasterKey reads a master key as it comes from a variable or a file: with or without
// a byte order mark, UTF-16, line ends, quotes and outer spaces. Errors never quote the text.
// "aws-kms:" and a key id, alias or ARN names a key in AWS KMS, which is not contacted until it is used.
func ParseMasterKey(text string) (*MasterKey, error) {
	text = tidy(text)
	if text == "" {
		return nil, errors.New("the master key is empty; " + keygenHint)
	}
	if name, ok := strings.CutPrefix(text, kmsPrefix); ok {
		return parseKMSKey(strings.TrimSpace(name))
	}
	if strings.HasPrefix(text, "arn:") || strings.HasPrefix(text, "alias/") {
		return nil, errors.New("the master key looks like a key in AWS KMS; write " + kmsPrefix + " before it")
	}
	if strings.ContainsAny(text, " \t\r\n") {
		return nil, errors.New("the master key has several words or lines; give the key alone, as `pgherald keygen` printed it")
	}
	key, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "=")))
	if err != nil {
		return nil, fmt.Errorf("the master key is not base64 (it has %d characters, and a key has 44); %s", len(text), keygenHint)
	}
	if len(key) != keySize {
		return nil, fmt.Errorf("the master key holds %d bytes instead of %d; %s", len(key), keySize, keygenHint)
	}
	id, err := hkdf.Key(sha256.New, key, nil, "pgherald master key id", 8)
	if err != nil {
		return nil, fmt.Errorf("derive the master key's id: %w", err)
	}
	aead, err := deriveAEAD(key, "pgherald wrap")
	if err != nil {
		return nil, err
	}
	return &MasterKey{id: "local:" + hex.EncodeToString(id), wrapper: localWrapper{aead}}, nil
}

// ParseOptional is ParseMasterKey, but returns nil for no text at all.
func ParseOptional(text string) (*MasterKey, error) {
	if text == "" {
		return nil, nil
	}
	return ParseMasterKey(text)
}

// String returns the key's id, which is no secret: herald.sealing_keys.master_key_id holds it.
func (m MasterKey) String() string { return m.id }

// GoString keeps the key out of %#v.
func (m MasterKey) GoString() string { return m.id }

// tidy undoes what editors and shells do. A key is ASCII, so UTF-16 only adds zero bytes.
func tidy(text string) string {
	for _, mark := range []string{"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"} {
		text = strings.TrimPrefix(text, mark)
	}
	text = strings.TrimSpace(strings.ReplaceAll(text, "\x00", ""))
	return strings.TrimSpace(strings.Trim(text, "\"'“”‘’"))
}

// deriveAEAD returns AES-256-GCM, with random nonces, under a key for one purpose.
func deriveAEAD(secret []byte, purpose string) (cipher.AEAD, error) {
	key, err := hkdf.Key(sha256.New, secret, nil, purpose, keySize)
	if err != nil {
		return nil, fmt.Errorf("derive a key: %w", err)
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, fmt.Errorf("derive a key: %w", err)
	}
	return cipher.NewGCMWithRandomNonce(block)
}
