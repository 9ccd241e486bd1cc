// Package relay delivers the messages that SQL has queued, and records how each attempt went.
//
// One goroutine, the scheduler (scheduler.go), learns which lanes have jobs (flows.go), shares the
// relay's room between them (plan.go) and claims. A claimed job waits with its provider
// (provider.go), whose workers open and send it (deliver.go). The recorder (recorder.go) writes the
// results back in batches, which frees the room. A heartbeat (lease.go) keeps the claims alive.
//
// Whether a job is sent, through which provider, and what follows its result are decided in SQL.
package relay
