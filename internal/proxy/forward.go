package proxy

import (
	"bytes"
	"context"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"sync"

	"github.com/tscache/tscache/series"
)

// Change is data that a request may have written or removed.
type Change struct {
	// Scope is one of the Scopes of the queries that it bears on. Empty is every query.
	Scope string
	// Range is in Unix nanoseconds. Use series.All() when in doubt.
	Range series.Range
}

// Forward streams the request to the origin, and its reply back, as they are.
func (r *Request) Forward(reason Bypass) {
	r.setStatus(outcomeBypass, string(reason))
	r.stream(r.Context(), nil)
}

// Mutate forwards a request that may change data. Once the origin is through with it, and before the
// client learns of that, it purges what changes returns, for all callers, unless the origin turned the
// credentials down: a request that failed may have done part of its work. To see the body go by, call WatchBody first.
func (r *Request) Mutate(reason Bypass, changes func() []Change) {
	r.setStatus(outcomeBypass, string(reason))
	// The origin carries on when a client hangs up, so its end is awaited in any case.
	ctx, cancel := context.WithCancel(context.WithoutCancel(r.Context()))
	defer cancel()
	defer context.AfterFunc(r.proxy.life, cancel)()
	denied := false
	purge := func() {
		if !denied {
			r.proxy.applyChanges(context.WithoutCancel(ctx), changes())
		}
	}
	purgeOnce := sync.OnceFunc(purge)
	defer purgeOnce()
	unfinished := false
	defer func() {
		if unfinished {
			purge()
		}
	}()
	r.stream(ctx, func(in *http.Response) {
		if in != nil {
			denied = (&Reply{Status: in.StatusCode}).denied()
			// Some origins send their headers before they act, so only the end of the body shows that they have.
			head, err := io.ReadAll(io.LimitReader(in.Body, maxRequestBody))
			unfinished = len(head) == maxRequestBody
			rest := io.Reader(in.Body)
			if err != nil {
				rest = failedReader{err}
			}
			in.Body = joinedBody{io.MultiReader(bytes.NewReader(head), rest), in.Body}
		}
		purgeOnce()
	})
}

type failedReader struct{ err error }

func (f failedReader) Read([]byte) (int, error) { return 0, f.err }

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(out *http.Request) (*http.Response, error) { return f(out) }

var silence = log.New(io.Discard, "", 0)

// stream forwards the request. Before anything is written, it shows answered the reply, or nil if there is none.
func (r *Request) stream(ctx context.Context, answered func(*http.Response)) {
	p := r.proxy
	if answered == nil {
		answered = func(*http.Response) {}
	}
	ours := r.w.Header().Get("Cache-Status")
	sent := p.cfg.Now()
	relay := httputil.ReverseProxy{
		Transport: roundTripper(p.roundTrip),
		ErrorLog:  silence,
		Rewrite: func(pr *httputil.ProxyRequest) {
			// ReverseProxy drops these, and parameters that it cannot parse.
			for _, name := range []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
				if values := r.header[name]; values != nil {
					pr.Out.Header[name] = values
				}
			}
			p.origin.aim(pr.Out, pr.In.URL, pr.In.URL.RawQuery)
		},
		ModifyResponse: func(in *http.Response) error {
			p.origin.clock(in.Header, sent, p.cfg.Now())
			p.origin.localise(in.Header)
			answered(in)
			// Caches are listed from the origin outwards.
			r.w.Header().Del("Cache-Status")
			in.Header.Add("Cache-Status", ours)
			return nil
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			answered(nil)
			if ctx.Err() != nil {
				r.abort()
			}
			r.w.Header().Set("Cache-Status", ours)
			r.unreachable(err)
		},
	}
	relay.ServeHTTP(clientWriter{r.w, p.cfg.Timeout}, r.HTTP.WithContext(ctx))
}
