// Package policy decides which slab is evicted next. It does no I/O and takes no locks: the caller serialises calls.
package policy

import "github.com/tscache/tscache/series"

// Ghost is what is remembered of a slab that was let go.
type Ghost interface {
	// Holds reports whether the slab may have had data of the key in r.
	Holds(key [20]byte, r series.Range) bool
}

// Policy orders the slabs of one device.
type Policy struct {
	kind    Kind
	present []bool
	order   queue
}

// New returns an empty policy for the slabs 0 to slabs-1.
func New(kind Kind, slabs int) *Policy {
	return &Policy{kind: kind, present: make([]bool, slabs), order: newQueue(make([]link, slabs))}
}

// Add records a slab that was written. dataTime is the time of its newest data, from Normalize.
func (p *Policy) Add(id uint32, _ int64, _ Ghost) {
	p.Remove(id)
	p.present[id] = true
	p.order.pushBack(id)
}

// Inherit gives id, just added, the heat of the slabs that compaction took its data from.
func (p *Policy) Inherit(uint32, []uint32) {}

// Hit records a read of the slab.
func (p *Policy) Hit(id uint32) {
	if p.kind != FIFO && p.present[id] {
		p.order.moveToBack(id)
	}
}

// Miss records a read that the cache could not serve.
func (p *Policy) Miss([20]byte, series.Range) {}

// Remove forgets a slab that was freed, if it is present.
func (p *Policy) Remove(id uint32) {
	if p.present[id] {
		p.present[id] = false
		p.order.remove(id)
	}
}

// Evict picks a slab and forgets it. It fails only when there are none.
func (p *Policy) Evict() (id uint32, ok bool) {
	if p.order.len == 0 {
		return 0, false
	}
	id = p.order.front
	p.Remove(id)
	return id, true
}

// InLRU reports whether the slab is in the LRU partition.
func (p *Policy) InLRU(id uint32) bool { return p.kind != FIFO && p.present[id] }

// Sizes returns the number of slabs in each partition.
func (p *Policy) Sizes() (lru, fifo int) {
	if p.kind == FIFO {
		return 0, p.order.len
	}
	return p.order.len, 0
}
