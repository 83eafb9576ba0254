package cli

import (
	"os"
	"runtime/debug"
)

// A daemon's resident memory stays under --memory plus this allowance.
const memoryAllowance = 64 * mib

// outsideHeap is the part of the allowance that Go's limit cannot be given: the binary's own pages, which the
// runtime does not count, and what is allocated while a collection catches up.
const outsideHeap = 32 * mib

// limitMemory makes the collector work harder as the limit nears. Left alone, it lets the heap grow to twice what is in use.
func limitMemory(budget byteSize) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(budget + memoryAllowance - outsideHeap))
	}
}
