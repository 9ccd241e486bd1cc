package twilio

import (
	"fmt"
	"strconv"

	"github.com/pgherald/pgherald/senders"
)

type refusal struct {
	class  senders.Class
	narrow bool // as in [senders.Result]; Permanent is always narrow
	words  string
}

var refusals = map[int]refusal{
	20429: {senders.Throttled, false, "too many requests"},
	21611: {senders.Throttled, false, "the sender's queue is full"},
	30001: {senders.Throttled, false, "the queue overflowed"},

	21610: {senders.Dead, true, "the recipient texted STOP to this sender"},
	21211: {senders.Dead, false, "the number is not valid"},
	21614: {senders.Dead, false, "not a mobile number"},
	30006: {senders.Dead, false, "a landline, or a carrier out of reach"},

	21612: {senders.Permanent, true, "this sender cannot reach the number"},
	30003: {senders.Permanent, true, "the phone is out of reach"},
	30004: {senders.Permanent, true, "the message was blocked"},
	30005: {senders.Permanent, true, "the carrier does not know the number"},
	30007: {senders.Permanent, true, "the message was filtered"},
	30008: {senders.Permanent, true, "the carrier gave no reason"},
	30036: {senders.Permanent, true, "the message expired in the queue"},

	21408: {senders.Config, true, "the account's geo permissions exclude this country"},
	21608: {senders.Config, true, "a trial account sends only to verified numbers"},
	20003: {senders.Config, false, "account_sid and auth_token were refused"},
	21212: {senders.Config, false, "from_number is not valid"},
	21606: {senders.Config, false, "from_number cannot send SMS for this account"},
	21609: {senders.Config, false, "the relay's public URL is not valid for callbacks"},
	21659: {senders.Config, false, "from_number is not one of Twilio's"},
	21660: {senders.Config, false, "from_number belongs to another account"},
	21701: {senders.Config, false, "the messaging service does not exist"},
	30002: {senders.Config, false, "the account is suspended"},
	30032: {senders.Config, false, "the toll-free number is not verified"},
	30034: {senders.Config, false, "the number is not registered for A2P 10DLC"},
}

// errorCode refuses anything long enough to be a phone number.
func errorCode(text string) (int, bool) {
	code, err := strconv.Atoi(text)
	return code, err == nil && code > 0 && code < 100_000
}

func describe(code int) string {
	if r, known := refusals[code]; known {
		return fmt.Sprintf("error %d: %s", code, r.words)
	}
	return fmt.Sprintf("error %d", code)
}
