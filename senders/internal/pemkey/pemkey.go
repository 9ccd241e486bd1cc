// Package pemkey reads private keys as people paste them.
package pemkey

import (
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"regexp"
	"strings"
)

var (
	// encoding/pem insists on its line breaks, which editors, JSON, YAML and web forms indent, escape or remove.
	block    = regexp.MustCompile(`(?s)-----BEGIN [A-Z ]*PRIVATE KEY-----(.*?)-----END `)
	unescape = strings.NewReplacer(`\\r`, "", `\\n`, "", `\r`, "", `\n`, "", `\/`, "/")
)

// Parse reads a PKCS #8, PKCS #1 or SEC 1 key. Its errors continue a sentence that names the key, and never quote it.
func Parse(text string) (crypto.PrivateKey, error) {
	match := block.FindStringSubmatch(text)
	if match == nil {
		return nil, errors.New("must be PEM, from -----BEGIN PRIVATE KEY----- to -----END PRIVATE KEY-----")
	}
	// What is not base64 parses as no key below.
	der, _ := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(unescape.Replace(match[1])), ""))
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	return nil, errors.New("is not an unencrypted PKCS #1, PKCS #8 or EC private key")
}
