package push

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/pgherald/pgherald/senders"
)

// Turn lets one send at a time through. Unlike a mutex, waiting for it obeys a context.
type Turn chan struct{}

// NewTurn returns a free Turn.
func NewTurn() Turn { return make(Turn, 1) }

// Take waits for the turn. Unless it fails, Release must follow.
func (t Turn) Take(ctx context.Context, awaited string) (failure *senders.Result) {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
	case <-time.After(Timeout):
	}
	return &senders.Result{Class: senders.Retry, Reply: "gave up waiting for " + awaited}
}

// Release frees the turn.
func (t Turn) Release() { <-t }

// Token is a bearer credential.
type Token struct {
	Value       string
	issued      time.Time
	life        time.Duration
	replacement bool // of one that the provider refused
	refused     atomic.Bool
}

// age goes by the wall clock, as the provider does: the monotonic one stops while a machine sleeps.
func (t *Token) age() time.Duration { return time.Now().Round(0).Sub(t.issued) }

func (t *Token) usable() bool { return t != nil && !t.refused.Load() && t.age() < t.life }

// Issuer makes a token and says for how long to use it.
type Issuer func(ctx context.Context) (value string, life time.Duration, failure *senders.Result)

// Tokens caches one token for all of a sender's sends.
type Tokens struct {
	issue    Issuer
	patience time.Duration
	issuing  Turn
	current  atomic.Pointer[Token]
}

// NewTokens returns an empty cache. A refused token's replacement is kept for patience, even if it is refused too.
func NewTokens(issue Issuer, patience time.Duration) *Tokens {
	return &Tokens{issue: issue, patience: patience, issuing: NewTurn()}
}

// Get returns the current token, which it renews if that is due.
func (c *Tokens) Get(ctx context.Context) (_ *Token, failure *senders.Result) {
	if token := c.current.Load(); token.usable() {
		return token, nil
	}
	if failure := c.issuing.Take(ctx, "an access token"); failure != nil {
		return nil, failure
	}
	defer c.issuing.Release()
	old := c.current.Load()
	if old.usable() {
		return old, nil
	}
	token := &Token{issued: time.Now(), replacement: old != nil && old.refused.Load()}
	if token.Value, token.life, failure = c.issue(ctx); failure != nil {
		return nil, failure
	}
	c.current.Store(token)
	return token, nil
}

// Refused notes that the provider would not take token. The outcome is Retry if the next attempt
// gets a new one, and Config if that has just been tried.
func (c *Tokens) Refused(token *Token) senders.Class {
	if token.replacement && token.age() < c.patience {
		return senders.Config
	}
	token.refused.Store(true)
	return senders.Retry
}
