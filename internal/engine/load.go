package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/tscache/tscache/internal/device"
	"github.com/tscache/tscache/internal/index"
	"github.com/tscache/tscache/internal/journal"
	"github.com/tscache/tscache/internal/slab"
)

const (
	// Headers are read so many at a time, or fewer if they are so many blocks together.
	headersAtOnce      = 32
	headerBlocksAtOnce = 256

	// seqGap skips the sequence numbers that may have been used, and not recorded, before a crash.
	seqGap = 1 << 22
)

var (
	errReused  = errors.New("the slab was evicted and written again just before a crash")
	errDamaged = errors.New("its header fails its checksum")
)

// load rebuilds the index from the journal and the slabs' headers, and returns a sentence for each piece of damage.
func (e *Engine) load() (problems []string, err error) {
	log, state, mended, err := journal.Replay(e.dev, e.geometry)
	if err != nil {
		return nil, err
	}
	if e.journal = log; mended > 0 {
		e.counters.corruptBlocks.Add(uint64(mended+7) / 8)
		problems = append(problems, fmt.Sprintf("%d sectors of the journal are damaged, and were read from its copy", mended))
	}
	return append(problems, e.restore(state)...), nil
}

func (e *Engine) restore(state *journal.State) (problems []string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.seq, e.flushAt, e.wear.hours = state.Seq+seqGap, state.FlushAt, state.Wear
	e.ledger.capacity = e.journal.Capacity()
	for id, put := range state.Puts {
		b := newBuffered(put.Blob, &put.Entry, id)
		b.Logged, b.Durable = true, true
		if s := e.index.Put(index.InBuffer(b), &put.Entry, put.Live()); s != nil {
			e.addToBuffer(s, false)
		}
	}
	problems = e.loadSlabs(state)

	var used []*index.Slab
	e.space = space{}
	for id := range uint32(e.limits.slabs) {
		if s := e.index.Slab(id); s != nil {
			used = append(used, s)
		} else {
			e.space.free = append(e.space.free, id)
		}
	}
	slices.SortFunc(used, func(a, b *index.Slab) int { return cmp.Compare(a.Generation, b.Generation) })
	for _, s := range used {
		e.policy.Add(s.ID, s.Times.End, s.Summary)
		e.unexamined[s] = struct{}{}
	}
	e.applyFlush(e.now())
	e.account(e.now())
	e.fitMemory()
	return problems
}

// loadSlabs enters slabs newest first, for as long as the index has room.
func (e *Engine) loadSlabs(state *journal.State) (problems []string) {
	listed := slices.SortedFunc(maps.Values(state.Slabs), func(a, b *journal.SlabState) int { return cmp.Compare(b.Generation, a.Generation) })
	left := len(listed)
	listed = slices.DeleteFunc(listed, func(s *journal.SlabState) bool { return int(s.ID) >= e.limits.slabs })
	loader := e.index.NewLoader(func(home *index.Slab, position int, b *index.Blob, entry *slab.Entry) *index.Segment {
		return e.index.Put(b, entry, state.Slabs[home.ID].Live(position, entry.Ranges))
	})
	ctx, enough := context.WithCancel(context.Background())
	defer enough()
	for headers := range e.readHeaders(ctx, listed) {
		for _, h := range headers {
			if e.index.Bytes > e.limits.index {
				enough()
				break
			}
			if left--; h.err == nil {
				loader.Add(h.id, h.Header)
			} else if !errors.Is(h.err, errReused) {
				e.counters.corruptBlocks.Add(1)
				problems = append(problems, fmt.Sprintf("slab %d is lost: %v", h.id, h.err))
			}
		}
	}
	loader.Finish()
	e.counters.evictedForMemory.Add(uint64(left))
	return problems
}

type loadedHeader struct {
	*slab.Header
	id  uint32
	err error
}

// readHeaders reads and parses one group of headers while the caller takes in the one before.
func (e *Engine) readHeaders(ctx context.Context, listed []*journal.SlabState) <-chan []loadedHeader {
	groups := make(chan []loadedHeader)
	go func() {
		defer close(groups)
		for len(listed) > 0 && ctx.Err() == nil {
			n := 0
			for blocks := 0; n < min(len(listed), headersAtOnce) && blocks < headerBlocksAtOnce; n++ {
				blocks += listed[n].HeaderBlocks
			}
			group := make([]loadedHeader, n)
			var reads sync.WaitGroup
			for i, s := range listed[:n] {
				reads.Go(func() { group[i] = e.readHeader(s) })
			}
			reads.Wait()
			groups <- group
			listed = listed[n:]
		}
	}()
	return groups
}

func (e *Engine) readHeader(s *journal.SlabState) loadedHeader {
	h, buf := loadedHeader{id: s.ID}, device.Buffer(s.HeaderBlocks*slab.BlockSize)
	for range attempts {
		if h.err = e.dev.ReadAt(buf, e.geometry.Offset(s.ID)); h.err != nil {
			continue
		}
		if slab.Rewritten(buf, s.Generation) {
			h.err = errReused
			break
		}
		if payload, ok := slab.Unseal(buf, s.Generation); ok {
			h.Header, h.err = slab.ParseHeader(payload)
			break
		}
		h.err = errDamaged
	}
	return h
}
