// Package metrics holds a relay's Prometheus metrics. No label names a tenant, user or message.
package metrics

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pgherald/pgherald/senders"
)

// Metrics is one relay's registry.
type Metrics struct {
	registry   *prometheus.Registry
	byProvider map[string]series
	inFlight   prometheus.Gauge

	sent, failed atomic.Int64
}

// series holds one provider's, which exist from the start so that a first failure shows as a rise.
type series struct {
	attempts           map[senders.Class]prometheus.Counter
	wait, providerTime prometheus.Observer
}

// New returns a registry with the relay's and the Go runtime's metrics.
func New(sources Sources) *Metrics {
	attempts := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "pgherald_attempts_total", Help: "Attempts to send, by outcome.",
	}, []string{"channel", "provider", "outcome"})
	providerTime := prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "pgherald_provider_duration_seconds", Help: "How long providers take over an attempt.",
		Buckets: []float64{.005, .025, .1, .25, .5, 1, 2.5, 5, 15, 60},
	}, []string{"channel", "provider"})
	wait := prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "pgherald_commit_to_send_seconds", Help: "From when a message is due, which is usually when it was made, until its first attempt starts.",
		Buckets: []float64{.005, .025, .1, .5, 1, 5, 30, 120, 600, 3600},
	}, []string{"channel"})
	m := &Metrics{registry: prometheus.NewRegistry(), byProvider: map[string]series{}, inFlight: prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "pgherald_jobs_in_flight", Help: "Jobs that this relay has claimed and not yet recorded.",
	})}
	for provider, channel := range sources.Channels {
		s := series{map[senders.Class]prometheus.Counter{}, wait.WithLabelValues(channel), providerTime.WithLabelValues(channel, provider)}
		for _, outcome := range []senders.Class{senders.Sent, senders.Retry, senders.Unknown, senders.Throttled, senders.Config, senders.Permanent, senders.Dead} {
			s.attempts[outcome] = attempts.WithLabelValues(channel, provider, string(outcome))
		}
		m.byProvider[provider] = s
	}
	m.registry.MustRegister(attempts, providerTime, wait, m.inFlight, scraped{sources},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 2})
}

// Attempt counts one attempt.
func (m *Metrics) Attempt(provider string, outcome senders.Class, took time.Duration) {
	if s, known := m.byProvider[provider]; known {
		s.attempts[outcome].Inc()
		s.providerTime.Observe(took.Seconds())
	}
	if outcome == senders.Sent {
		m.sent.Add(1)
	} else {
		m.failed.Add(1)
	}
}

// Waited notes how long a message waited for its first attempt.
func (m *Metrics) Waited(provider string, wait time.Duration) {
	if s, known := m.byProvider[provider]; known {
		s.wait.Observe(wait.Seconds())
	}
}

// Attempts returns how many have succeeded and failed so far.
func (m *Metrics) Attempts() (sent, failed int64) { return m.sent.Load(), m.failed.Load() }

// SetInFlight notes how many jobs the relay holds.
func (m *Metrics) SetInFlight(jobs int) { m.inFlight.Set(float64(jobs)) }
