package proxy

import (
	"context"
	"errors"

	"github.com/tscache/tscache/series"
)

// Store is a cache of ranges. The proxy uses nothing of it that twemproxy does not forward.
type Store interface {
	Set(ctx context.Context, key string, r series.Range, f series.Frame, o series.SetOptions) error
	Get(ctx context.Context, key string, r series.Range, o series.GetOptions) (series.Result, error)
	// Delete returns once the removal, and all that was stored under the key before it, is durable.
	Delete(ctx context.Context, key string, r series.Range) (bool, error)
}

// store adds what differs between the embedded cache and a shared one.
type store interface {
	Store
	// read begins to read a segment into a spool, in bounded memory.
	read(ctx context.Context, pl *plan, seg segment, into *spool) reading
	// borrow waits for n bytes of memory. The caller holds no other loan.
	borrow(ctx context.Context, n int64) error
	repay(n int64)
}

// reading is a read whose extent is known before its rows are.
type reading interface {
	missing() []series.Range
	// load returns runs for what is not missing, or for less if the cache fails.
	load(ctx context.Context) ([]run, error)
	close()
}

func (p *Proxy) openStore() store {
	if p.cfg.Engine != nil {
		return embeddedStore{p.cfg.Engine}
	}
	return newSharedStore(p)
}

// coveredRuns returns a copy of all for each stretch of its range that is not missing.
func coveredRuns(all run, missing []series.Range) []run {
	var out []run
	for _, r := range all.Gaps(missing) {
		all.Range = r
		out = append(out, all)
	}
	return out
}

func (p *Proxy) storeFailed(err error) {
	if !errors.Is(err, context.Canceled) {
		p.counters.storeErrors.Add(1)
		p.counters.logRarely(p.log, "the cache failed; answering from the origin", err)
	}
}
