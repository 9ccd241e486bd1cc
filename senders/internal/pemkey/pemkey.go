// Package pemkey reads private keys as people paste them.
package pemkey

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"strings"
)

// repairs undoes what editors, JSON and environment files do to a pasted key.
var repairs = strings.NewReplacer("\uFEFF", "", `\r`, "", `\n`, "\n", "\r", "")

// Parse reads a PKCS #8, PKCS #1 or SEC 1 key. Its errors continue a sentence that names the key, and never quote it.
func Parse(text string) (crypto.PrivateKey, error) {
	block, _ := pem.Decode([]byte(strings.TrimSpace(repairs.Replace(text))))
	if block == nil {
		return nil, errors.New("must be PEM, starting with -----BEGIN")
	}
	if key, err := x509.ParsePKCS8PrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	return nil, errors.New("is not an unencrypted PKCS #1, PKCS #8 or EC private key")
}
