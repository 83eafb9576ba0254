package proxy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/tscache/tscache/series"
)

// Whole describes a request that cannot be split, and whose reply may be reused for a few seconds.
type Whole struct {
	// Key has all of the parameters and the body that the reply depends on. The core adds the
	// path, the credentials and the headers. Name and Scopes are those of a Query.
	Key, Name string
	Scopes    []string
	// Reason is why it is not split. With one, a reply that is fetched is a bypass; without, a miss.
	Reason Bypass
	// Fit reports whether a reply with status 200 may be reused. Nil takes all.
	Fit func(*Reply) bool
}

// Whole answers with the origin's reply to the request as it came, or with that to an equal
// request that is in flight or was made within the staleness limit. Such replies stay in memory.
func (r *Request) Whole(w Whole) {
	p := r.proxy
	reason := cmp.Or(w.Reason, "not-splittable")
	call, err := r.asCall()
	if err != nil || p.cfg.MaxStaleness == 0 {
		r.Forward(reason)
		return
	}
	pl, err := r.prepare(r.Context(), Query{Key: Digest("whole", r.path, r.header.Get("Accept"), w.Key), Name: cmp.Or(w.Name, w.Key), Scopes: w.Scopes})
	if err != nil {
		r.Fail(err)
		return
	}
	r.identify(pl.id)
	if h, _ := p.hints.get(pl.key); h.oversize(pl, p.cfg.Now()) {
		r.Forward(reason)
		return
	}
	if kept := r.freshWhole(pl); kept != nil {
		r.note(provenance{cached: true}, 0)
		r.setStatus(outcomeHit, string(reason))
		r.send(kept)
		return
	}
	reply, err := r.fetchWhole(pl, call, w.Fit)
	switch {
	case errors.Is(err, ErrTooLarge):
		p.hint(pl, func(h *hint) { h.oversizeAt = p.cfg.Now() })
		r.Forward(reason)
	case err != nil:
		r.Fail(err)
	case r.Hold(int64(len(reply.Body))) != nil:
		r.Forward(reason)
	case w.Reason != "":
		r.setStatus(outcomeBypass, string(reason))
		r.send(reply)
	default:
		r.setStatus(outcomeMiss, string(reason))
		r.send(reply)
	}
}

// asCall returns the client's own request.
func (r *Request) asCall() (Call, error) {
	call := Call{Method: r.HTTP.Method, Header: http.Header{}}
	for _, name := range []string{"Content-Type", "Content-Encoding"} {
		call.Header[name] = r.HTTP.Header[name]
	}
	var err error
	if call.Query, err = url.ParseQuery(r.HTTP.URL.RawQuery); err == nil {
		call.Body, err = r.Body()
	}
	return call, err
}

func (r *Request) freshWhole(pl *plan) *Reply {
	kept := r.proxy.freshOf(pl.version())
	// Credentials are not checked again for a whole answer, so it lasts no longer than their acceptance.
	if r.refetch || len(kept) == 0 || r.proxy.cfg.Now().Sub(kept[0].fetched) >= grantLife && len(r.credentials()) > 0 {
		return nil
	}
	return kept[0].reply
}

func (r *Request) fetchWhole(pl *plan, call Call, fit func(*Reply) bool) (*Reply, error) {
	p := r.proxy
	led := false
	outcome := p.once.DoChan("whole"+pl.version()+strconv.FormatBool(r.refetch), func() (any, error) {
		if kept := r.freshWhole(pl); kept != nil {
			return kept, nil
		}
		led = true
		e := &errand{}
		defer e.repay(p.store)
		began := p.cfg.Now()
		reply, err := r.Ask(context.WithValue(p.life, errandKey{}, e), call)
		if err != nil {
			return nil, err
		}
		return reply, p.guarded(func() error {
			if reply.Status == http.StatusOK && !e.noStore && reply.Header["Set-Cookie"] == nil && (fit == nil || fit(reply)) {
				p.keepFresh(pl.version(), fresh{Range: series.All(), data: reply.Body, reply: reply, fetched: began})
			}
			return nil
		})
	})
	select {
	case res := <-outcome:
		if res.Err != nil {
			return nil, res.Err
		}
		r.note(provenance{fetched: true, collapsed: !led}, 0)
		return res.Val.(*Reply), nil
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
}
