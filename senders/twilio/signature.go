package twilio

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"maps"
	"net/url"
	"slices"
	"strings"
)

// verify tries the URL with and without a port, since Twilio signs either.
func verify(token, signature string, called *url.URL, form url.Values) bool {
	given, err := base64.StdEncoding.DecodeString(signature)
	if err != nil {
		return false
	}
	port := called.Port()
	host := strings.TrimSuffix(called.Host, ":"+port)
	if port == "" {
		port = "443"
		if called.Scheme == "http" {
			port = "80"
		}
	}
	for _, authority := range []string{host, host + ":" + port} {
		if hmac.Equal(given, sign(token, called.Scheme+"://"+authority+called.RequestURI(), form)) {
			return true
		}
	}
	return false
}

func sign(token, address string, form url.Values) []byte {
	mac := hmac.New(sha1.New, []byte(token))
	mac.Write([]byte(address))
	for _, name := range slices.Sorted(maps.Keys(form)) {
		for _, value := range slices.Compact(slices.Sorted(slices.Values(form[name]))) {
			mac.Write([]byte(name))
			mac.Write([]byte(value))
		}
	}
	return mac.Sum(nil)
}
