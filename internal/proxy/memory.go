package proxy

import (
	"bytes"
	"sync/atomic"
)

// Memory is spent in three ways, which cannot wait on each other:
//   - A reply of the origin is parsed under a loan, which is waited for, and repaid without waiting for a client.
//   - Answers in flight are held under a budget that is never waited for: what it refuses goes to a file.
//   - The live edge and whole answers have a table of fixed size, and so has the text of recent replies.
//
// The smallest budget and table fit in what the process may use beyond --memory.

const (
	leastMemory = 16 << 20
	// parseFactor is the loan for each byte of a reply: the bytes, the frame as it grows, and the copy that is stored.
	parseFactor = 6
	// objectBytes is added for each JSON object, since a series of one point takes twenty times its text.
	objectBytes = 512
)

// braces counts the JSON objects in what is written to it, or somewhat more.
type braces int64

func (n *braces) Write(b []byte) (int, error) {
	*n += braces(bytes.Count(b, []byte{'{'}))
	return len(b), nil
}

func heldBytes(memory int64) int64   { return 8<<20 + (memory-leastMemory)/4 }
func recentBytes(memory int64) int64 { return 4<<20 + (memory-leastMemory)/16 }

func printedBytes(memory int64) int64 { return (memory - leastMemory) / 16 }

// pieceBytes is the largest reply of the origin that is parsed. A range with a larger one is cut up.
func pieceBytes(memory int64) int64 { return min(max(memory/32, 1<<20), 16<<20) }

// EngineMemory returns the part of a proxy's memory that is left for its embedded cache.
func EngineMemory(memory int64) int64 {
	return memory - (heldBytes(memory) - heldBytes(leastMemory)) - (recentBytes(memory) - recentBytes(leastMemory)) - printedBytes(memory)
}

// budget counts bytes against a limit.
type budget struct {
	limit int64
	used  atomic.Int64
}

// take claims n bytes if that keeps the total within limit/share.
func (b *budget) take(n, share int64) bool {
	if b.used.Add(n) > b.limit/share {
		b.used.Add(-n)
		return false
	}
	return true
}

func (b *budget) give(n int64) { b.used.Add(-n) }
