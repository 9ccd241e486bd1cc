package catcher

import (
	"encoding/json"
	"io"
	"net/http"
)

func (c *Catcher) serveWebhook(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "This address catches webhooks: POST to it.", http.StatusMethodNotAllowed)
		return
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessageBytes))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	var payload struct {
		Type string `json:"type"`
	}
	_ = json.Unmarshal(body, &payload) // a template may produce any payload
	c.catch(Caught{
		Channel: "webhook",
		ID:      r.Header.Get("Webhook-Id"),
		To:      []string{"http://" + r.Host + r.RequestURI},
		Subject: payload.Type,
		Text:    string(body),
		Header:  r.Header.Clone(),
		Raw:     body,
	})
	_, _ = io.WriteString(w, "caught")
}
