package series

import "time"

// Partial says what a read does when only some of its range is cached.
type Partial uint8

// The ways to treat a partly cached range.
const (
	// PartialNone serves whole hits only.
	PartialNone Partial = iota
	// PartialEdge serves a cached head or tail, the longer one, if the request is large enough to be worth it.
	PartialEdge
	// PartialAny serves all that is cached.
	PartialAny
)

// GetOptions shapes a read. The zero value asks for all fields and whole hits only.
type GetOptions struct {
	Partial Partial
	// Fields, if not empty, names the only columns to read. They come in the order they were stored in.
	Fields []string
}

// SetOptions goes with a stored range.
type SetOptions struct {
	// TTL is how long the range may be served. Zero is for ever; a negative TTL only removes what the range held.
	TTL time.Duration
	// Flags is memcached's opaque word. A read returns that of the key's latest set.
	Flags uint32
}

// Result is the answer to a read. A miss has the whole range in Missing.
type Result struct {
	// Range repeats the request.
	Range Range
	// Missing lists the parts of Range that Frame says nothing about, in order.
	Missing []Range
	Frame   Frame
	Flags   uint32
}
