package secrets

import (
	"bytes"
	"context"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

const rsaBits = 3072

// SealingKey is a row of herald.sealing_keys. It holds nothing secret in clear.
type SealingKey struct {
	// ID is the OpenPGP key id in upper-case hex, as pgcrypto's pgp_key_id shows it.
	ID                string
	PublicKey         []byte
	MasterKeyID       string
	WrappedPrivateKey []byte
	IsCurrent         bool
}

// NewSealingKey generates a key pair, which takes about a second, and wraps its private half.
func NewSealingKey(ctx context.Context, master *MasterKey) (SealingKey, error) {
	private, err := rsa.GenerateKey(rand.Reader, rsaBits)
	if err != nil {
		return SealingKey{}, fmt.Errorf("generate a sealing key: %w", err)
	}
	// pgcrypto skips the primary key and encrypts to the subkey, so one key plays both parts.
	public := openPGPKey(private).PublicKey
	var packets bytes.Buffer
	for _, isSubkey := range []bool{false, true} {
		public.IsSubkey = isSubkey
		if err := public.Serialize(&packets); err != nil {
			return SealingKey{}, fmt.Errorf("encode a sealing key: %w", err)
		}
	}
	key := SealingKey{ID: formatID(public.KeyId), PublicKey: packets.Bytes(), IsCurrent: true}
	return key.wrapped(ctx, master, x509.MarshalPKCS1PrivateKey(private))
}

// Rewrap returns the key wrapped by another master key.
func (k SealingKey) Rewrap(ctx context.Context, from, to *MasterKey) (SealingKey, error) {
	der, err := k.privateHalf(ctx, []*MasterKey{from})
	if err != nil {
		return SealingKey{}, err
	}
	return k.wrapped(ctx, to, der)
}

// wrapped also unwraps its result: a KMS policy may allow Encrypt and not Decrypt, and storing
// such a key would lock every secret away.
func (k SealingKey) wrapped(ctx context.Context, master *MasterKey, der []byte) (SealingKey, error) {
	var err error
	k.MasterKeyID = master.id
	if k.WrappedPrivateKey, err = master.wrapper.wrap(ctx, k, der); err != nil {
		return SealingKey{}, err
	}
	back, err := master.wrapper.unwrap(ctx, k)
	if err != nil {
		return SealingKey{}, err
	}
	if !bytes.Equal(back, der) {
		return SealingKey{}, fmt.Errorf("master key %s did not give back the sealing key that it wrapped", master)
	}
	return k, nil
}

// identity is authenticated with the private half, so a swapped public key is noticed.
func (k SealingKey) identity() []byte { return slices.Concat([]byte(k.ID), k.PublicKey) }

// openKey is a sealing key that is ready for use.
type openKey struct {
	private   *packet.PrivateKey
	symmetric cipher.AEAD
	signing   []byte
}

func (k SealingKey) privateHalf(ctx context.Context, masters []*MasterKey) ([]byte, error) {
	i := slices.IndexFunc(masters, func(m *MasterKey) bool { return m.id == k.MasterKeyID })
	if i < 0 {
		return nil, fmt.Errorf("%w: it needs master key %s, and was given %v; "+
			"use the key that `pgherald migrate` was first run with, or the one that `pgherald keys rotate` last moved to",
			ErrWrongMasterKey, k.MasterKeyID, masters)
	}
	return masters[i].wrapper.unwrap(ctx, k)
}

func (k SealingKey) unwrap(ctx context.Context, masters []*MasterKey) (*openKey, error) {
	der, err := k.privateHalf(ctx, masters)
	if err != nil {
		return nil, err
	}
	private, err := x509.ParsePKCS1PrivateKey(der) // It also precomputes the CRT values.
	if err != nil {
		return nil, fmt.Errorf("read sealing key %s: %w", k.ID, err)
	}
	symmetric, err := deriveAEAD(der, "pgherald reseal")
	if err != nil {
		return nil, err
	}
	signing, err := hkdf.Key(sha256.New, der, nil, "pgherald sign", keySize)
	return &openKey{private: openPGPKey(private), symmetric: symmetric, signing: signing}, err
}

// openPGPKey fixes the creation time, which is part of a key's id, so the id follows from the key.
func openPGPKey(private *rsa.PrivateKey) *packet.PrivateKey {
	return packet.NewRSAPrivateKey(time.Unix(0, 0), private)
}

func formatID(id uint64) string { return fmt.Sprintf("%016X", id) }
