package senders

// Env is what the relay lends to a [Factory].
type Env struct {
	// Network makes every connection. One is shared by all senders.
	Network *Network
	// AdminAddress says that an administrator chose the channel's own host or URL,
	// which may therefore lie in an allowed private network.
	AdminAddress bool
	// PrivateRecipients says the same of a URL that a message brings with it.
	PrivateRecipients bool
	// ReceiptURL is where the provider can call back about this channel. It has no query, and is empty without a public URL.
	ReceiptURL string
	// Concurrency is the most sends that run at once, and so the size of a sender's own pool.
	Concurrency int
}
