package secrets

import (
	"bytes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/rsa"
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
func NewSealingKey(master *MasterKey) (SealingKey, error) {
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
	key := SealingKey{ID: formatID(public.KeyId), PublicKey: packets.Bytes(), MasterKeyID: master.id, IsCurrent: true}
	key.WrappedPrivateKey = master.aead.Seal(nil, nil, x509.MarshalPKCS1PrivateKey(private), key.identity())
	return key, nil
}

// identity is authenticated with the private half, so a swapped public key is noticed.
func (k SealingKey) identity() []byte { return slices.Concat([]byte(k.ID), k.PublicKey) }

// openKey is a sealing key that is ready for use.
type openKey struct {
	private   *packet.PrivateKey
	symmetric cipher.AEAD
}

func (k SealingKey) unwrap(masters []*MasterKey) (*openKey, error) {
	i := slices.IndexFunc(masters, func(m *MasterKey) bool { return m.id == k.MasterKeyID })
	if i < 0 {
		return nil, fmt.Errorf("%w: it needs master key %s, and was given %v; use the key that `pgherald migrate` was first run with",
			ErrWrongMasterKey, k.MasterKeyID, masters)
	}
	der, err := masters[i].aead.Open(nil, nil, k.WrappedPrivateKey, k.identity())
	if err != nil {
		return nil, fmt.Errorf("sealing key %s was altered; restore herald.sealing_keys from a backup", k.ID)
	}
	private, err := x509.ParsePKCS1PrivateKey(der) // It also precomputes the CRT values.
	if err != nil {
		return nil, fmt.Errorf("read sealing key %s: %w", k.ID, err)
	}
	symmetric, err := deriveAEAD(der, "pgherald reseal")
	if err != nil {
		return nil, err
	}
	return &openKey{private: openPGPKey(private), symmetric: symmetric}, nil
}

// openPGPKey fixes the creation time, which is part of a key's id, so the id follows from the key.
func openPGPKey(private *rsa.PrivateKey) *packet.PrivateKey {
	return packet.NewRSAPrivateKey(time.Unix(0, 0), private)
}

func formatID(id uint64) string { return fmt.Sprintf("%016X", id) }
