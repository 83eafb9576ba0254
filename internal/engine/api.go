// Package engine is the cache itself. It owns the locks and the background work,
// and ties the device, the index, the policy and compaction together.
package engine

import (
	"errors"
	"time"

	"go.uber.org/zap"
)

// Config says where a cache lives and how it behaves. Zero fields take their defaults.
type Config struct {
	// Device is a block device or a regular file. A missing file is made, with its folder.
	Device string
	// Size is the room to use, from 16 MiB. Zero is what an existing cache has, all of a block device, or 1 GiB.
	Size int64
	// Memory bounds the write buffer, block cache, index and loans together, from 16 MiB. Zero is 256 MiB.
	Memory int64
	// Placement is "packed" (the default) or "field".
	Placement string
	// Policy is "adaptive" (the default), "fifo" or "lru".
	Policy string
	// PartialMin is the estimated JSON size from which series.PartialEdge serves a part. Zero is 512 KiB.
	PartialMin int64
	// CompactThreshold is the number of slabs in one stretch of time above which they are merged. Zero is 16;
	// a negative number turns background compaction off.
	CompactThreshold int
	// WriteLimit caps the bytes written to the device in a day. Zero is no cap.
	WriteLimit int64
	Logger     *zap.Logger
	// Now is the clock for expiry. Nil is time.Now.
	Now func() time.Time

	// NoMarkers makes a read fetch whole runs, and SerialReads makes it fetch them one at a time.
	// They exist to measure what time markers and parallel reads are worth.
	NoMarkers, SerialReads bool
}

// Errors, sorted by what the caller does next.
var (
	// ErrClosed means that the cache is closed.
	ErrClosed = errors.New("the cache is closed")
	// ErrRefused is wrapped, with the cause, when a set was not taken in: the write limit is reached, the device
	// keeps failing or the value outgrows it. What the set would have replaced is gone.
	ErrRefused = errors.New("not stored")
	// ErrChanged means that data of a View was evicted, moved or found damaged. A new View gives the present state.
	ErrChanged = errors.New("the data changed while it was read")
)

// Item is a plain memcached value.
type Item struct {
	Value []byte
	Flags uint32
	// Expires is when the item stops being served. The zero time is never.
	Expires time.Time
	// CAS identifies this version. Storing an item whose CAS is zero gives it a new one; touch keeps the old.
	CAS uint64
}

// Stats is a snapshot of counters, which start at zero with each Open, and of gauges.
type Stats struct {
	Hits, PartialHits, Misses uint64 // range reads and plain reads together
	Sets, RefusedSets         uint64
	IngestedBytes             uint64 // the encoded size of all that was stored
	FlashBytesWritten         uint64
	FlashBytesRead            uint64
	FlashReads                uint64
	BlockHits, BlockMisses    uint64
	EvictedForSpace           uint64 // slabs
	EvictedForMemory          uint64 // slabs
	EvictedRanges             uint64 // ranges and items that went with them
	Expired                   uint64 // sets
	Compactions               uint64
	CompactionBytesWritten    uint64
	CompactionSlabsFreed      uint64
	CorruptBlocks             uint64
	DeviceErrors              uint64

	Keys, Ranges           int64
	SlabsTotal, SlabsUsed  int64
	SlabsLRU, SlabsFIFO    int64
	LiveBytes              int64 // in slabs and in the write buffer
	DeviceBytes            int64
	JournalBytes           int64 // the part of the device that is not slabs
	MemoryLimit            int64
	IndexBytes             int64
	BufferBytes            int64
	BlockCacheBytes        int64
	DirectIO, WriteLimited bool
	// DeviceError is the cause while the device keeps failing, and empty otherwise.
	DeviceError string
}

// SlabState says what one slab is used for.
type SlabState uint8

// The states of a slab.
const (
	SlabFree SlabState = iota
	SlabFIFO
	SlabLRU
)

// SlabInfo describes one slab for the status page.
type SlabInfo struct {
	State SlabState
	// LiveBytes is how much of it can still be served.
	LiveBytes uint32
}

// Report is what Inspect finds on a device.
type Report struct {
	FormatVersion         int
	DeviceBytes           int64
	JournalBytes          int64
	SlabsTotal, SlabsUsed int64
	Keys, Ranges          int64
	LiveBytes             int64
	Slabs                 []SlabReport
	// Problems has a sentence for each piece of damage.
	Problems []string
}

// SlabReport describes one used slab.
type SlabReport struct {
	ID               int
	Keys, Entries    int
	First, Last      int64 // the times of its data
	Bytes, LiveBytes int64
	CorruptBlocks    int
}
