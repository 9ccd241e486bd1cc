package smtp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	gosmtp "github.com/emersion/go-smtp"

	"github.com/pgherald/pgherald/senders"
)

// stage is how far an attempt came. The same reply means different things at different stages.
type stage string

const (
	atConnect stage = "connecting"
	atAuth    stage = "AUTH"
	atMail    stage = "MAIL FROM"
	atRcpt    stage = "RCPT TO"
	atData    stage = "DATA"
	atDot     stage = "waiting for the server to accept the message"
)

var (
	deadMailbox = []gosmtp.EnhancedCode{{5, 1, 1}, {5, 1, 2}, {5, 1, 3}, {5, 1, 6}, {5, 1, 10}, {5, 2, 1}}

	throttling        = regexp.MustCompile(`(?i)throttl|rate.?limit|too many (\w+ ){0,2}(connections|messages)|(rate|quota) exceeded`)
	tooManyRecipients = regexp.MustCompile(`(?i)too many recipients`)
	unverifiedSender  = regexp.MustCompile(`(?i)not verified`)
	// Postfix delays its verdict on the sender until RCPT, and then uses the recipient's codes.
	senderRejected = regexp.MustCompile(`(?i)sender address rejected`)

	// Postfix and its imitators, Exim, and Amazon SES.
	queueIDPattern = regexp.MustCompile(`(?i)(?:queued as |\bid=)([\w.-]{1,200})|^Ok ([0-9a-f-]{20,200})$`)
)

// failure is why a message was not accepted.
type failure struct {
	stage   stage
	err     error
	refusal *gosmtp.SMTPError // the server's reply, if it was a 4xx or 5xx
	verdict senders.Class     // set if we gave up by ourselves
}

func failed(at stage, err error) *failure {
	f := &failure{stage: at, err: err}
	if refusal, ok := errors.AsType[*gosmtp.SMTPError](err); ok && refusal.Code >= 400 && refusal.Code < 600 {
		f.refusal = refusal
	}
	return f
}

func decided(class senders.Class, why string) *failure {
	return &failure{verdict: class, err: errors.New(why)}
}

func (f *failure) leavesConnectionUsable() bool {
	return f.verdict != "" || f.refusal != nil && f.refusal.Code != 421 && f.stage != atMail
}

func (f *failure) suggestsStaleConnection() bool {
	return f.stage == atMail || f.stage == atRcpt && !f.leavesConnectionUsable()
}

func (f *failure) result(ctx context.Context) senders.Result {
	switch {
	case f.verdict != "":
		return senders.Result{Class: f.verdict, Reply: f.err.Error()}
	case f.refusal != nil:
		return senders.Result{Class: f.refusalClass(), Code: f.code(), Reply: f.refusal.Message}
	}
	err := f.err
	if ctx.Err() != nil {
		err = ctx.Err() // the connection's own error only says that we closed it
	}
	result := senders.Result{Class: senders.Retry, Reply: fmt.Sprintf("%s: %v", f.stage, err)}
	_, refused := errors.AsType[*senders.RefusedError](err)
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case f.stage == atDot:
		result.Class = senders.Unknown
	case refused || badCertificate:
		result.Class = senders.Config
	case notTLS && f.stage == atConnect:
		result.Class = senders.Config
		result.Reply += ` (port 587 usually needs "tls": "starttls")`
	}
	return result
}

func (f *failure) refusalClass() senders.Class {
	r := f.refusal
	switch {
	case r.Code < 500 && throttling.MatchString(r.Message) && r.EnhancedCode != gosmtp.EnhancedCode{4, 2, 2}:
		return senders.Throttled
	case r.Code < 500:
		return senders.Retry
	case f.stage == atMail && (r.Code == 552 || r.EnhancedCode == gosmtp.EnhancedCode{5, 3, 4}):
		return senders.Permanent // the declared SIZE is too large; other messages will pass
	case r.Code == 530, r.Code == 535, f.stage == atConnect, f.stage == atAuth, f.stage == atMail:
		return senders.Config
	case f.stage != atRcpt && unverifiedSender.MatchString(r.Message), senderRejected.MatchString(r.Message):
		return senders.Config
	case f.stage != atRcpt:
		return senders.Permanent
	case slices.Contains(deadMailbox, r.EnhancedCode):
		return senders.Dead
	case r.Code == 552 && (r.EnhancedCode == gosmtp.EnhancedCode{5, 5, 3} || tooManyRecipients.MatchString(r.Message)):
		return senders.Retry
	}
	return senders.Permanent
}

func (f *failure) code() string {
	if e := f.refusal.EnhancedCode; e[0] > 0 {
		return fmt.Sprintf("%d %d.%d.%d", f.refusal.Code, e[0], e[1], e[2])
	}
	return strconv.Itoa(f.refusal.Code)
}

func queueID(accepted string) string {
	if match := queueIDPattern.FindStringSubmatch(accepted); match != nil {
		return match[1] + match[2]
	}
	return ""
}
