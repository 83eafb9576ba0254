package proxy

import "strconv"

const (
	outcomeHit     = "hit"
	outcomePartial = "partial"
	outcomeMiss    = "miss"
	outcomeBypass  = "bypass"
)

// provenance says where the parts of a reply have come from so far.
type provenance struct {
	// collapsed is set when another request's fetch was waited for.
	cached, derived, fetched, collapsed bool
}

func (r *Request) note(o provenance, drawn int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	was := r.provenance
	r.provenance = provenance{was.cached || o.cached, was.derived || o.derived, was.fetched || o.fetched, was.collapsed || o.collapsed}
	r.drawn += drawn
}

// setStatus writes the Cache-Status header of RFC 9211 and counts the reply.
func (r *Request) setStatus(outcome, detail string) {
	if r.onStatus != nil {
		r.onStatus(outcome)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	value := "TSCache; fwd=" + outcome
	if outcome == outcomeHit {
		value = "TSCache; hit"
	}
	if outcome != outcomeBypass && r.provenance.collapsed {
		value += "; collapsed"
	}
	if detail != "" {
		value += "; detail=" + strconv.QuoteToASCII(detail)
	}
	if r.id != "" {
		value += `; key="` + r.id + `"`
	}
	r.status = outcome
	r.w.Header().Set("Cache-Status", value)
	r.proxy.counters.count(outcome, detail, r)
}

// setOutcome sets the status of a reply that was read through the cache.
func (r *Request) setOutcome() {
	r.mu.Lock()
	o, detail := r.provenance, ""
	r.mu.Unlock()
	if o.derived {
		detail = "derived"
	} else if r.refetch {
		detail = "no-cache"
	}
	switch {
	case !o.fetched:
		r.setStatus(outcomeHit, detail)
	case o.cached:
		r.setStatus(outcomePartial, detail)
	default:
		r.setStatus(outcomeMiss, detail)
	}
}
