package proxy

import (
	"context"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/tscache/tscache/series"
)

// A list is one key of the cache with an entry at each of some times, so that adding one is a single set.
const (
	listSlots   = 1 << 30
	maxListed   = 256
	maxListText = 16 << 10
	// relistAfter is how long an entry that was written is trusted to be there.
	relistAfter = time.Minute
)

type listing struct{ at time.Time }

type listEntry struct {
	slot, at int64
	text     string
}

func (r *Request) listKey(list string) string { return "l:" + Digest(r.caller(), list) }

// Remember adds an entry to a named list that belongs to the caller's credentials, such as the queries cached
// for one measurement. Entries are stored as they are, so they must hold no secret. They outlive a restart
// and last as long as data fetched now, but may be lost; a list keeps the 256 latest. Repeating a call is cheap.
func (r *Request) Remember(ctx context.Context, list, entry string) {
	p, key := r.proxy, r.listKey(list)
	now, memo := p.cfg.Now(), Digest(key, entry)
	if l, _ := p.listed.get(memo); now.Sub(l.at) < relistAfter || len(entry) > maxListText {
		return
	}
	slot := int64(xxhash.Sum64String(entry) % listSlots)
	entries := r.readList(ctx, key)
	if i := slices.IndexFunc(entries, func(e listEntry) bool { return e.text == entry }); i >= 0 {
		slot = entries[i].slot
	} else if len(entries) >= maxListed {
		slot = entries[len(entries)-1].slot
	}
	s := series.New("", nil, "at", "entry")
	s.AppendRow(slot, series.Int(now.UnixNano()), series.String(entry))
	at, options := series.Range{Start: slot, End: slot}, series.SetOptions{TTL: p.cfg.TTL + 2*relistAfter}
	if err := p.store.Set(ctx, key, at, series.Frame{Series: []series.Series{s}}, options); err != nil {
		p.storeFailed(err)
		return
	}
	p.listed.put(memo, listing{now}, 0)
}

// Recall returns the entries of a list, the latest first.
func (r *Request) Recall(ctx context.Context, list string) []string {
	var out []string
	for _, e := range r.readList(ctx, r.listKey(list)) {
		out = append(out, e.text)
	}
	return out
}

func (r *Request) readList(ctx context.Context, key string) []listEntry {
	res, err := r.proxy.store.Get(ctx, key, series.Range{End: listSlots}, series.GetOptions{Partial: series.PartialAny})
	if err != nil {
		r.proxy.storeFailed(err)
		return nil
	}
	var entries []listEntry
	for _, s := range res.Frame.Series {
		ats, texts := s.Column("at"), s.Column("entry")
		for row := 0; row < s.Len() && ats != nil && texts != nil; row++ {
			entries = append(entries, listEntry{s.Times[row], ats.Value(row).Int(), texts.Value(row).Text()})
		}
	}
	slices.SortFunc(entries, func(a, b listEntry) int { return time.Unix(0, b.at).Compare(time.Unix(0, a.at)) })
	return entries
}
