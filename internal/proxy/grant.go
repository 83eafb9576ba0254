package proxy

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/tscache/tscache/series"
)

const (
	// grantLife is how long the origin's acceptance of credentials is relied on. It keeps
	// the promise that a revoked credential stops working within a minute, with room to spare.
	grantLife = 30 * time.Second
	// probePatience is how long a hit waits for an origin that may be down, and how long that verdict stands.
	probePatience = 3 * time.Second
)

// grant is what the origin last said to one caller about some scopes.
type grant struct {
	until  time.Time
	denied bool
	// header is repeated on replies that the origin has no part in.
	header http.Header
}

// replayable returns the headers that describe the origin and its rules for browsers, and not one reply.
func replayable(h http.Header) http.Header {
	out := http.Header{}
	for name, values := range h {
		if strings.HasPrefix(name, "Access-Control-") || name == "Vary" || name == "X-Influxdb-Version" || name == "X-Influxdb-Build" {
			out[name] = values
		}
	}
	return out
}

// adopt lets a reply of the origin shape the headers of ours.
func (r *Request) adopt(header http.Header, noStore bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if header != nil {
		r.replayed = header
	}
	r.noStore = r.noStore || noStore
}

// recordStanding takes only a usable answer for acceptance, since a gateway may send its login page with status 200.
func (p *Proxy) recordStanding(pl *plan, reply *Reply, asked time.Time, err error) {
	switch {
	case reply == nil:
	case reply.denied():
		p.grants.put(pl.grant, grant{denied: true}, 0)
	case err == nil && reply.Status < http.StatusMultipleChoices:
		header := replayable(reply.Header)
		p.grants.put(pl.grant, grant{until: asked.Add(grantLife), header: header}, 96*len(header))
	}
}

// authorise makes sure that the origin still accepts a caller that is about to be answered.
func (r *Request) authorise(ctx context.Context, pl *plan, fetched bool) error {
	p := r.proxy
	g, _ := p.grants.get(pl.grant)
	if !fetched && (g.denied || !p.cfg.Now().Before(g.until) && len(r.credentials()) > 0) {
		select {
		case res := <-p.once.DoChan("probe"+pl.grant, func() (any, error) { return nil, p.probe(pl) }):
			if res.Err != nil {
				return res.Err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
		g, _ = p.grants.get(pl.grant)
	}
	r.adopt(g.header, false)
	return nil
}

// probe asks the origin for one cell. An origin that cannot say leaves its last word standing.
func (p *Proxy) probe(pl *plan) error {
	ctx, cancel := context.WithTimeout(p.life, probePatience)
	defer cancel()
	p.counters.revalidations.Add(1)
	t := max(pl.Range.Start, min(pl.Range.End, pl.at(p.cfg.Now())))
	e := &errand{plain: true}
	defer e.repay(p.store)
	_, err := p.runErrand(ctx, pl, pl.widen(series.Range{Start: t, End: t}), e)
	var broken *originError
	down := errors.As(err, &broken) || e.last != nil && e.last.failed() && !e.last.denied()
	if !down {
		return err
	}
	p.grants.update(pl.grant, func(g grant) (grant, int) {
		if !g.denied {
			g.until, err = p.cfg.Now().Add(probePatience), nil
		}
		return g, 96 * len(g.header)
	})
	return err
}
