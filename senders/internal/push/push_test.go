package push

import (
	"context"
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
)

func fit(t *testing.T, title, body string, dataBytes int) (Content, string) {
	m := &senders.Message{Subject: title, Body: body}
	m.Options.Data = map[string]json.RawMessage{"k": []byte(strconv.Quote(strings.Repeat("d", dataBytes)))}
	payload, failure := Fit(m, 1000, func(c Content) Content { return c })
	require.Nil(t, failure)
	assert.LessOrEqual(t, len(payload.JSON), 1000)
	var c Content
	require.NoError(t, json.Unmarshal(payload.JSON, &c))
	return c, payload.Annotate(senders.Result{Reply: "OK"}).Reply
}

func TestLongBodyIsCutBetweenCharacters(t *testing.T) {
	for _, character := range []string{"a", "^", "\"", "\x01", "ñ", "語", "e\u0301", "👍🏽", "👩\u200d💻"} {
		for dataBytes := range 12 {
			c, reply := fit(t, "title", strings.Repeat(character, 2000), dataBytes)
			assert.Equal(t, "…", strings.ReplaceAll(c.Body, character, ""))
			kept, _ := encode(c)
			assert.Greater(t, len(kept), 985, "no more is cut than must be")
			assert.Equal(t, "title", c.Title)
			assert.Len(t, c.Data, 1)
			assert.Equal(t, "(the body was shortened) OK", reply)
		}
	}
}

func TestOnlyWhatCannotFitGivesWay(t *testing.T) {
	_, reply := fit(t, "title", "body", 900)
	assert.Equal(t, "OK", reply)

	body := strings.Repeat("b", 900)
	c, reply := fit(t, "title", body, 1000)
	assert.Equal(t, Content{Title: "title", Body: body}, c)
	assert.Contains(t, reply, "the data was left out")

	c, reply = fit(t, strings.Repeat("t", 2000), "body", 10)
	assert.Equal(t, "body", c.Body)
	assert.Len(t, c.Data, 1)
	assert.Equal(t, "(the title was shortened) OK", reply)

	_, failure := Fit(&senders.Message{}, 10, func(Content) string { return body })
	require.NotNil(t, failure)
	assert.Equal(t, senders.Permanent, failure.Class)
}

func TestHintsFollowTheMessage(t *testing.T) {
	for priority, want := range map[int]string{1: "low 5", 2: "low 5", 3: "normal 10", 7: "normal 10", 8: "high 10"} {
		m := &senders.Message{Priority: priority}
		assert.Equal(t, want, WebHeaders(m)["Urgency"]+" "+AppleHeaders(m)["apns-priority"])
	}
	synctest.Test(t, func(t *testing.T) {
		for left, want := range map[time.Duration]string{-time.Hour: "0", time.Minute: "60", 2 * maxTTL: "2419200"} {
			assert.Equal(t, want, TTL(&senders.Message{ExpiresAt: time.Now().Add(left)}))
		}
	})
	for _, key := range []string{"a\nb", "año", strings.Repeat("k", 65)} {
		assert.Regexp(t, `^[\w-]{32}$`, ShortKey(key))
	}
}

func TestTokenIsRenewedWhenOldOrOnceWhenRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issued := 0
		tokens := NewTokens(func(context.Context) (string, time.Duration, *senders.Result) {
			issued++
			return strconv.Itoa(issued), time.Hour, nil
		}, time.Minute)
		get := func(want string) *Token {
			token, failure := tokens.Get(t.Context())
			require.Nil(t, failure)
			assert.Equal(t, want, token.Value)
			return token
		}
		get("1")
		time.Sleep(59 * time.Minute)
		get("1")
		time.Sleep(time.Minute)
		second := get("2")
		assert.Equal(t, senders.Retry, tokens.Refused(second))
		assert.Equal(t, senders.Config, tokens.Refused(get("3")))
		assert.Equal(t, senders.Retry, tokens.Refused(second), "a late refusal spares the replacement")
		third := get("3")
		time.Sleep(time.Minute)
		assert.Equal(t, senders.Retry, tokens.Refused(third))
		get("4")
	})
}

func TestWaitForATurnEndsWithTheContext(t *testing.T) {
	turn := NewTurn()
	require.Nil(t, turn.Take(t.Context(), "x"))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	assert.Equal(t, &senders.Result{Class: senders.Retry, Reply: "gave up waiting for x"}, turn.Take(ctx, "x"))
}
