package main

import (
	"os"
	"runtime/debug"
)

// gcPercent halves Go's headroom and its 4 MiB floor on the heap. Forwarding
// allocates nothing, so collections stay rare.
const gcPercent = 50

// tuneRuntime trades a little processor time in signalling for memory, unless
// the operator has chosen otherwise.
func tuneRuntime() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
}

// releaseStartupMemory gives back what reading the configuration, the keys and
// the store took, which an idle daemon would keep for minutes.
func releaseStartupMemory() { debug.FreeOSMemory() }
