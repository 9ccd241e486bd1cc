package catcher

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
)

// This file stands in for Twilio, WhatsApp, FCM and APNs. It checks no credentials.

// A reader turns a provider's request into what was caught, and its answer.
type reader func(r *http.Request, body []byte) (Caught, string, error)

func (c *Catcher) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/", c.serveWebhook)
	mux.Handle("POST /2010-04-01/Accounts/{account}/Messages.json", c.provider(http.StatusCreated, readSMS))
	mux.Handle("POST /{version}/catcher/messages", c.provider(http.StatusOK, readWhatsApp))
	mux.Handle("POST /v1/projects/{project}/messages:send", c.provider(http.StatusOK, readFCM))
	mux.Handle("POST /3/device/{token}", c.provider(http.StatusOK, readAPNs))
	mux.HandleFunc("POST /token", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"access_token": "catcher", "token_type": "Bearer", "expires_in": 3600}`)
	})
	return mux
}

func (c *Catcher) provider(status int, read reader) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessageBytes))
		caught, answer, readErr := read(r, body)
		if err = cmp.Or(err, readErr); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		caught.Header, caught.Raw = r.Header.Clone(), body
		c.catch(caught)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, answer)
	}
}

func readSMS(_ *http.Request, body []byte) (Caught, string, error) {
	form, err := url.ParseQuery(string(body))
	caught := Caught{Channel: "sms", ID: "SM" + rand.Text(), From: form.Get("From"), To: form["To"], Text: form.Get("Body")}
	return caught, fmt.Sprintf(`{"sid": %q, "status": "queued"}`, caught.ID), err
}

func readWhatsApp(_ *http.Request, body []byte) (Caught, string, error) {
	var request struct {
		To       string
		ID       string `json:"biz_opaque_callback_data"`
		Text     struct{ Body string }
		Template json.RawMessage
	}
	err := json.Unmarshal(body, &request)
	caught := Caught{Channel: "whatsapp", ID: request.ID, To: []string{request.To}, Text: cmp.Or(request.Text.Body, string(request.Template))}
	return caught, fmt.Sprintf(`{"messages": [{"id": "wamid.%s"}]}`, rand.Text()), err
}

type alert struct{ Title, Body string }

func readFCM(_ *http.Request, body []byte) (Caught, string, error) {
	var request struct {
		Message struct {
			Token        string
			Notification alert
		}
	}
	err := json.Unmarshal(body, &request)
	m := request.Message
	caught := Caught{Channel: "push", ID: rand.Text(), To: []string{m.Token}, Subject: m.Notification.Title, Text: m.Notification.Body}
	return caught, fmt.Sprintf(`{"name": "projects/catcher/messages/%s"}`, caught.ID), err
}

func readAPNs(r *http.Request, body []byte) (Caught, string, error) {
	var request struct{ APS struct{ Alert alert } }
	err := json.Unmarshal(body, &request)
	a := request.APS.Alert
	return Caught{Channel: "push", ID: r.Header.Get("Apns-Id"), To: []string{r.PathValue("token")}, Subject: a.Title, Text: a.Body}, "", err
}
