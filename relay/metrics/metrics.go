// Package metrics holds a relay's Prometheus metrics. No label names a tenant, user or message.
package metrics

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pgherald/pgherald/senders"
)

// Sources gives the figures that are read when Prometheus scrapes.
type Sources struct {
	Lag      func(context.Context) (float64, error)
	Paused   func(context.Context) ([]Paused, error)
	WakeMode func() string
}

// Paused counts a provider's paused channels.
type Paused struct {
	Channel, Provider string
	Count             int
}

// Metrics is one relay's registry.
type Metrics struct {
	registry     *prometheus.Registry
	attempts     *prometheus.CounterVec
	providerTime *prometheus.HistogramVec
	inFlight     prometheus.Gauge
}

// New returns a registry with the relay's and the Go runtime's metrics.
func New(sources Sources) *Metrics {
	m := &Metrics{
		registry: prometheus.NewRegistry(),
		attempts: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "pgherald_attempts_total", Help: "Attempts to send, by outcome.",
		}, []string{"channel", "provider", "outcome"}),
		providerTime: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "pgherald_provider_duration_seconds", Help: "How long providers take over an attempt.",
			Buckets: []float64{.005, .025, .1, .25, .5, 1, 2.5, 5, 15, 60},
		}, []string{"channel", "provider"}),
		inFlight: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "pgherald_jobs_in_flight", Help: "Jobs that this relay has claimed and not yet recorded.",
		}),
	}
	m.registry.MustRegister(m.attempts, m.providerTime, m.inFlight, scraped{sources},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 2})
}

// Attempt counts one attempt.
func (m *Metrics) Attempt(channel, provider string, outcome senders.Class, took time.Duration) {
	m.attempts.WithLabelValues(channel, provider, string(outcome)).Inc()
	m.providerTime.WithLabelValues(channel, provider).Observe(took.Seconds())
}

// SetInFlight notes how many jobs the relay holds.
func (m *Metrics) SetInFlight(jobs int) { m.inFlight.Set(float64(jobs)) }

var (
	lagDesc    = prometheus.NewDesc("pgherald_relay_lag_seconds", "Age of the oldest job that is due and not started.", nil, nil)
	upDesc     = prometheus.NewDesc("pgherald_database_up", "Whether the database answered this scrape.", nil, nil)
	pausedDesc = prometheus.NewDesc("pgherald_providers_paused", "Channels that are paused because they kept failing.", []string{"channel", "provider"}, nil)
	wakeDesc   = prometheus.NewDesc("pgherald_wake_mode", "1 for the wake mode in effect.", []string{"mode"}, nil)
)

// scraped collects what is read at the time of a scrape.
type scraped struct{ Sources }

func (scraped) Describe(ch chan<- *prometheus.Desc) {
	ch <- lagDesc
	ch <- upDesc
	ch <- pausedDesc
	ch <- wakeDesc
}

func (s scraped) Collect(ch chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	lag, err := s.Lag(ctx)
	ch <- prometheus.MustNewConstMetric(upDesc, prometheus.GaugeValue, oneIf(err == nil))
	if err == nil {
		ch <- prometheus.MustNewConstMetric(lagDesc, prometheus.GaugeValue, lag)
	}
	if all, err := s.Paused(ctx); err == nil {
		for _, p := range all {
			ch <- prometheus.MustNewConstMetric(pausedDesc, prometheus.GaugeValue, float64(p.Count), p.Channel, p.Provider)
		}
	}
	current := s.WakeMode()
	for _, mode := range []string{"logical", "notify", "poll"} {
		ch <- prometheus.MustNewConstMetric(wakeDesc, prometheus.GaugeValue, oneIf(mode == current), mode)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
