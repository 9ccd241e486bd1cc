package secrets

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"github.com/jackc/pgx/v5"
)

// A resealed value is this tag, the key's id, a nonce and the ciphertext. No OpenPGP packet
// starts with the tag, since theirs have the high bit set.
const (
	resealedTag        = 0x01
	resealedHeaderSize = 1 + 8
)

var (
	// ErrWrongMasterKey reports that no given master key wraps a sealing key.
	ErrWrongMasterKey = errors.New("the master key does not open this database's sealing key")
	// ErrUnknownKey reports a value sealed to a key that the Keyring lacks. The key may be
	// newer than the Keyring: Load again and retry.
	ErrUnknownKey = errors.New("the value is sealed to an unknown key")

	// One error covers every failure to decrypt, so that none tells more than another.
	errUnreadable = errors.New("the sealed value is damaged, or belongs to another tenant or row")
)

// Querier is a pgx pool, connection or transaction.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// Keyring holds a database's sealing keys. It never changes and is safe for concurrent use.
type Keyring struct {
	keys    map[uint64]*openKey
	current *openKey
}

// Load reads and unwraps every sealing key. It needs only herald_relay. Pass more than one
// master key while one replaces another.
func Load(ctx context.Context, q Querier, masters ...*MasterKey) (*Keyring, error) {
	return new(Keyring).Reload(ctx, q, masters...)
}

// Stored returns the sealing keys as the database holds them, oldest first.
func Stored(ctx context.Context, q Querier) ([]SealingKey, error) {
	rows, err := q.Query(ctx, "select id, public_key, master_key_id, wrapped_private_key, is_current from herald.wrapped_sealing_keys()")
	if err != nil {
		return nil, fmt.Errorf("read the sealing keys: %w", err)
	}
	stored, err := pgx.CollectRows(rows, pgx.RowToStructByPos[SealingKey])
	if err != nil {
		return nil, fmt.Errorf("read the sealing keys: %w", err)
	}
	return stored, nil
}

// Reload is Load, but unwraps only the keys that k lacks. Those that it has stay usable
// even if their master key has been replaced or KMS is down.
func (k *Keyring) Reload(ctx context.Context, q Querier, masters ...*MasterKey) (*Keyring, error) {
	if len(masters) == 0 || slices.Contains(masters, nil) {
		return nil, errors.New("no master key was given: set PGHERALD_MASTER_KEY to the key that `pgherald migrate` was run with")
	}
	stored, err := Stored(ctx, q)
	if err != nil {
		return nil, err
	}
	opened := make(map[string]*openKey, len(k.keys))
	for id, key := range k.keys {
		opened[formatID(id)] = key
	}
	ring := &Keyring{keys: make(map[uint64]*openKey, len(stored))}
	for _, row := range stored {
		key := opened[row.ID]
		if key == nil {
			if key, err = row.unwrap(ctx, masters); err != nil {
				return nil, err
			}
		}
		ring.keys[key.private.KeyId] = key
		if row.IsCurrent {
			ring.current = key
		}
	}
	if ring.current == nil {
		return nil, errors.New("the database has no current sealing key: run `pgherald migrate` with a master key")
	}
	return ring, nil
}

// Open returns the value that herald.seal or Reseal sealed with the same binding.
// The first form costs an RSA operation, a few milliseconds; the second, under a microsecond.
func (k *Keyring) Open(sealed []byte, binding string) (string, error) {
	if IsResealed(sealed) {
		return k.openResealed(sealed, binding)
	}
	plaintext, err := k.openPGP(sealed)
	if err != nil {
		return "", err
	}
	bound, value, found := strings.Cut(string(plaintext), "\n")
	if !found || bound != binding {
		return "", errUnreadable
	}
	return value, nil
}

// Reseal seals a value in a symmetric form, which every relay opens without RSA.
func (k *Keyring) Reseal(binding, value string) []byte {
	header := binary.BigEndian.AppendUint64([]byte{resealedTag}, k.current.private.KeyId)
	return k.current.symmetric.Seal(header, nil, []byte(value), []byte(binding))
}

// IsResealed reports whether a sealed value is in the form that Reseal gives.
func IsResealed(sealed []byte) bool { return len(sealed) > 0 && sealed[0] == resealedTag }

// CurrentID returns the id of the key that Reseal seals to.
func (k *Keyring) CurrentID() string { return formatID(k.current.private.KeyId) }

// IsCurrent reports whether a value, in either form, is sealed to the current key.
func (k *Keyring) IsCurrent(sealed []byte) bool {
	if IsResealed(sealed) {
		return len(sealed) >= resealedHeaderSize && binary.BigEndian.Uint64(sealed[1:]) == k.current.private.KeyId
	}
	session, ok := readPacket[*packet.EncryptedKey](bytes.NewReader(sealed))
	return ok && session.KeyId == k.current.private.KeyId
}

func (k *Keyring) key(id uint64) (*openKey, error) {
	if key := k.keys[id]; key != nil {
		return key, nil
	}
	return nil, fmt.Errorf("%w, %s", ErrUnknownKey, formatID(id))
}

func (k *Keyring) openResealed(sealed []byte, binding string) (string, error) {
	if len(sealed) < resealedHeaderSize {
		return "", errUnreadable
	}
	key, err := k.key(binary.BigEndian.Uint64(sealed[1:]))
	if err != nil {
		return "", err
	}
	value, err := key.symmetric.Open(nil, nil, sealed[resealedHeaderSize:], []byte(binding))
	if err != nil {
		return "", errUnreadable
	}
	return string(value), nil
}

// openPGP accepts only what herald.pgp_encrypt writes: a session key, then one uncompressed
// literal packet under an integrity check.
func (k *Keyring) openPGP(sealed []byte) ([]byte, error) {
	message := bytes.NewReader(sealed)
	session, ok := readPacket[*packet.EncryptedKey](message)
	if !ok {
		return nil, errUnreadable
	}
	key, err := k.key(session.KeyId)
	if err != nil {
		return nil, err
	}
	encrypted, ok := readPacket[*packet.SymmetricallyEncrypted](message)
	if !ok || !encrypted.IntegrityProtected || encrypted.Version != 1 || session.Decrypt(key.private, nil) != nil {
		return nil, errUnreadable
	}
	decrypted, err := encrypted.Decrypt(session.CipherFunc, session.Key)
	if err != nil {
		return nil, errUnreadable
	}
	// Close checks integrity, so nothing is parsed before it.
	content, err := io.ReadAll(decrypted)
	if err != nil || decrypted.Close() != nil {
		return nil, errUnreadable
	}
	literal, ok := readPacket[*packet.LiteralData](bytes.NewReader(content))
	if !ok {
		return nil, errUnreadable
	}
	plaintext, err := io.ReadAll(literal.Body)
	if err != nil {
		return nil, errUnreadable
	}
	return plaintext, nil
}

func readPacket[P packet.Packet](r io.Reader) (P, bool) {
	next, err := packet.Read(r)
	typed, ok := next.(P)
	return typed, ok && err == nil
}
