package whatsapp

import (
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/pgherald/pgherald/senders"
)

const pairLimit = 131056

type refusal struct {
	class  senders.Class
	narrow bool // as in [senders.Result]; Permanent is always narrow
	words  string
}

var refusals = map[int]refusal{
	4:         {senders.Throttled, false, "the app's rate limit"},
	80007:     {senders.Throttled, false, "the account's rate limit"},
	130429:    {senders.Throttled, false, "the number's rate limit"},
	131048:    {senders.Throttled, false, "the number is limited for spam"},
	pairLimit: {senders.Throttled, true, "too many messages to this recipient"},

	1:      {senders.Retry, false, "Meta gave no reason"},
	2:      {senders.Retry, false, "the API is down"},
	131000: {senders.Retry, false, "Meta gave no reason"},
	131016: {senders.Retry, false, "the service is down"},
	131057: {senders.Retry, false, "the account is under maintenance"},
	133004: {senders.Retry, false, "the server is down"},

	100:    {senders.Permanent, true, "a parameter is not valid"},
	130472: {senders.Permanent, true, "held back for an experiment of Meta's"},
	131008: {senders.Permanent, true, "a parameter is missing"},
	131009: {senders.Permanent, true, "a parameter's value is not valid"},
	131026: {senders.Permanent, true, "the recipient has no WhatsApp, or an old one"},
	131047: {senders.Permanent, true, "the recipient has not written for 24 hours; use a template"},
	131049: {senders.Permanent, true, "held back by the recipient's marketing limit"},
	132000: {senders.Permanent, true, "the template takes another number of parameters"},
	132012: {senders.Permanent, true, "a template parameter has the wrong format"},

	131050: {senders.Dead, true, "the recipient stopped this sender's marketing"},

	0:      {senders.Config, false, "access_token was refused"},
	3:      {senders.Config, false, "the app lacks a capability"},
	10:     {senders.Config, false, "a permission is missing"},
	190:    {senders.Config, false, "access_token is expired or not valid"},
	368:    {senders.Config, false, "the account is blocked under Meta's policy"},
	131005: {senders.Config, false, "a permission is missing"},
	131031: {senders.Config, false, "the account is locked"},
	131042: {senders.Config, false, "the account has a payment problem"},
	131045: {senders.Config, false, "the number's registration is faulty"},
	133010: {senders.Config, false, "the number is not registered"},
	131030: {senders.Config, true, "a test number sends only to listed recipients"},
	132001: {senders.Config, true, "no such approved template in this language"},
	132015: {senders.Config, true, "the template is paused"},
	132016: {senders.Config, true, "the template is disabled"},
}

type apiError struct {
	Code    json.Number `json:"code"`
	Subcode json.Number `json:"error_subcode"`
}

// code refuses anything long enough to be a phone number.
func (e apiError) code() (int, bool) {
	code, err := strconv.Atoi(e.Code.String())
	return code, err == nil && code >= 0 && code < 1_000_000
}

func (e apiError) refusal() (refusal, bool) {
	code, ok := e.code()
	switch {
	case !ok:
		return refusal{}, false
	case code == 100 && e.Subcode == "33":
		return refusal{senders.Config, false, "phone_number_id is unknown to this access_token"}, true
	case code >= 200 && code <= 299:
		return refusal{senders.Config, false, "a permission is missing"}, true
	}
	r, known := refusals[code]
	return r, known
}

func (e apiError) describe() string {
	code, ok := e.code()
	if !ok {
		return ""
	}
	if r, known := e.refusal(); known {
		return fmt.Sprintf("error %d: %s", code, r.words)
	}
	return fmt.Sprintf("error %d", code)
}
