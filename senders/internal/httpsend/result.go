package httpsend

import (
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/reply"
)

// maxRetryAfter keeps a mistaken header from parking a message for good.
const maxRetryAfter = 24 * time.Hour

// Result reports the response under class, with secrets taken out of its text.
func (r Response) Result(class senders.Class, secrets ...string) senders.Result {
	result := senders.Result{Class: class, Code: strconv.Itoa(r.Status), Reply: reply.Clean(string(r.Body), secrets...)}
	if result.Reply == "" {
		result.Reply = http.StatusText(r.Status)
	}
	if class != senders.Sent {
		result.RetryAfter = retryAfter(r.Header.Get("Retry-After"), time.Now())
	}
	return result
}

func retryAfter(value string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(value); err == nil {
		return min(max(date.Sub(now), 0), maxRetryAfter)
	}
	return 0
}

// ClassOfStatus is for an API's answer that has no error code which its sender knows.
func ClassOfStatus(status int) senders.Class {
	switch {
	case status/100 == 2:
		return senders.Sent
	case status == http.StatusTooManyRequests:
		return senders.Throttled
	case status >= 500, status == http.StatusRequestTimeout:
		return senders.Retry
	case status == http.StatusBadRequest, status == http.StatusRequestEntityTooLarge:
		return senders.Permanent
	}
	return senders.Config
}

// Unquoted returns a failure of Post without the garbled answer that it may quote, which can echo a number or a text.
func Unquoted(failure *senders.Result) senders.Result {
	result := *failure
	if result.Class == senders.Unknown {
		result.Reply, _, _ = strings.Cut(result.Reply, ` "`)
	}
	return result
}
