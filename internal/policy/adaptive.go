package policy

const (
	// A trial lasts until this share of the cache has been written after the slab.
	trialShare = 1.0 / 3
	// A slab that was never hit loses the shelter of its data's time after the cache was written this many times over.
	staleTurnovers = 4
	// sampleSize slabs are looked at for each eviction.
	sampleSize = 128
	// Neither partition can squeeze the other out.
	minLRUShare, maxLRUShare = 0.05, 0.9
)

// endTrials hands the slabs whose trial is over to the order of time. Two for each write catch up when the cache shrinks.
func (p *Policy) endTrials() {
	length := max(1, int64(trialShare*float64(len(p.members))))
	for range 2 {
		if p.age(&p.slabs[p.trial.front]) >= length {
			p.move(p.trial.front, inFIFO)
		}
	}
}

func (p *Policy) lruLimit() int { return max(1, int(p.lruShare*float64(len(p.members)))) }

func (p *Policy) rate(id uint32) float64 { return p.slabs[id].rate(p.now) }

// promote moves a slab to LRU. If that is full, its least recently used slab goes back to FIFO, unless it is the hotter.
func (p *Policy) promote(id uint32) {
	if p.lru.len >= p.lruLimit() {
		if p.rate(id) <= p.rate(p.lru.front) {
			return
		}
		p.move(p.lru.front, inFIFO)
	}
	p.move(id, inLRU)
}

// candidate is the slab that a partition would let go next.
type candidate struct {
	id   uint32
	rate float64
}

func (p *Policy) evictAdaptively() uint32 {
	first := p.first()
	fifo, lru := p.candidates(first)
	victim := fifo.id
	switch {
	case p.lru.len == len(p.members):
		victim = lru.id
	case p.lru.len > 0:
		if !p.slabs[fifo.id].wasHit {
			fifo.rate = 0 // its head start is no evidence against a slab that has been read
		}
		p.resize(fifo, lru)
		if lru.rate < fifo.rate {
			victim = lru.id
		} else if p.lru.len > p.lruLimit() {
			p.move(lru.id, inFIFO)
		}
	}

	ghosts := &p.fifoGhosts
	if p.slabs[victim].wasLRU {
		ghosts = &p.lruGhosts
	}
	ghosts.offer(p.ghostOf[victim], p.now, p.writes, len(p.members))
	p.Remove(victim)

	// The oldest slab was spared for its hits. Left in place, it would hide those behind it from the order of time.
	if s := &p.slabs[first]; s.place == inFIFO && s.wasHit {
		p.promote(first)
	}
	return victim
}

// candidates starts from the head of each partition and looks for colder slabs in a sample.
// Among slabs that were never hit it leaves the choice to the order of time.
func (p *Policy) candidates(first uint32) (fifo, lru candidate) {
	fifo = candidate{first, p.rate(first)}
	if p.lru.len > 0 {
		lru = candidate{p.lru.front, p.rate(p.lru.front)}
	}
	firstWasHit, stale := p.slabs[first].wasHit, staleTurnovers*int64(len(p.members))
	for _, id := range p.sample() {
		s, coldest := &p.slabs[id], &fifo
		if s.place == inLRU {
			coldest = &lru
		} else if !firstWasHit && !s.wasHit && p.age(s) < stale {
			continue
		}
		if rate := s.rate(p.now); rate < coldest.rate {
			*coldest = candidate{id, rate}
		}
	}
	return fifo, lru
}

// sample returns the next slabs of a sweep over all that are present, in their shuffled order.
func (p *Policy) sample() []uint32 {
	size := min(sampleSize, len(p.members))
	if p.hand >= len(p.members) {
		p.hand = 0
	}
	p.hand = min(p.hand+size, len(p.members))
	return p.members[p.hand-size : p.hand]
}

// resize is the paper's rule: what LRU would gain from one more slab, less what FIFO would lose, against the reverse.
// A limit that LRU has not reached is not raised, and is lowered from its real size, so that a change acts at once.
func (p *Policy) resize(fifo, lru candidate) {
	forLRU, forFIFO := p.lruGhosts.rate(p.now)-fifo.rate, p.fifoGhosts.rate(p.now)-lru.rate
	slab := 1 / float64(len(p.members))
	switch {
	case forLRU > forFIFO && p.lru.len >= p.lruLimit():
		p.lruShare = min(maxLRUShare, p.lruShare+slab)
	case forLRU < forFIFO:
		p.lruShare = max(minLRUShare, min(p.lruShare, float64(p.lru.len)*slab)-slab)
	}
}
