package index

import (
	"github.com/tscache/tscache/internal/slab"
	"github.com/tscache/tscache/series"
)

// Eight levels, each an eighth of the one below, serve 16 million ranges on one key.
const (
	levels    = 8
	levelBits = 3
)

// links are a node's pointers. Seven nodes in eight need only the first.
type links struct {
	forward *Extent
	tower   *[levels - 1]*Extent
}

func (l *links) at(level int) *Extent {
	switch {
	case level == 0:
		return l.forward
	case l.tower == nil:
		return nil
	default:
		return l.tower[level-1]
	}
}

func (l *links) set(level int, e *Extent) {
	if level == 0 {
		l.forward = e
		return
	}
	if l.tower == nil {
		l.tower = new([levels - 1]*Extent)
	}
	l.tower[level-1] = e
}

// Extent is a range of a key that one segment answers. A key's extents never overlap.
type Extent struct {
	series.Range
	Segment *Segment
	links
	before, after *Extent // the segment's other extents, in time order
}

// Next returns the key's following extent, or nil.
func (e *Extent) Next() *Extent { return e.forward }

// Key is a skip list of extents.
type Key struct {
	Digest slab.Digest
	// Flags are those of the latest set.
	Flags uint32
	seq   uint64
	head  links
}

// path has, at each level, the last node that ends before some time.
type path [levels]*links

func (k *Key) seek(t int64, p *path) {
	at := &k.head
	for level := levels - 1; level >= 0; level-- {
		for next := at.at(level); next != nil && next.End < t; next = at.at(level) {
			at = &next.links
		}
		p[level] = at
	}
}

// From returns the first extent that ends at or after t, or nil. k may be nil.
func (k *Key) From(t int64) *Extent {
	if k == nil {
		return nil
	}
	var p path
	k.seek(t, &p)
	return p[0].forward
}

// insert links e in with a height drawn from random.
func (k *Key) insert(e *Extent, random uint64) {
	var p path
	k.seek(e.Start, &p)
	if k.head.forward == nil { // most keys have one extent, and need no tower
		random = 1
	}
	for level := range levels {
		e.set(level, p[level].at(level))
		p[level].set(level, e)
		if random%(1<<levelBits) != 0 {
			return
		}
		random >>= levelBits
	}
}

// unlink removes the extent that follows p.
func (p *path) unlink(e *Extent) {
	for level := 0; level < levels && p[level].at(level) == e; level++ {
		p[level].set(level, e.at(level))
	}
}
