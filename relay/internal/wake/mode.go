package wake

import (
	"fmt"
	"strings"
)

// Mode is a way of learning that jobs were committed.
type Mode string

const (
	// Auto takes the first of Logical, Notify and Poll that the server allows.
	Auto Mode = "auto"
	// Logical reads commits from the WAL, through a temporary replication slot.
	Logical Mode = "logical"
	// Notify listens for the NOTIFY that writers send while a relay sleeps.
	Notify Mode = "notify"
	// Poll leaves it to the scheduler's own polling.
	Poll Mode = "poll"
)

// ParseMode reads a mode's name, ignoring case and outer spaces. The empty name is Auto.
func ParseMode(name string) (Mode, error) {
	switch mode := Mode(strings.ToLower(strings.TrimSpace(name))); mode {
	case "":
		return Auto, nil
	case Auto, Logical, Notify, Poll:
		return mode, nil
	default:
		return "", fmt.Errorf("unknown wake mode %q: use auto, logical, notify or poll", name)
	}
}
