package proxy

import (
	"bytes"
	"context"
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// maxRequestBody is the largest request that is read to see whether it can be cached.
const maxRequestBody = 1 << 20

// Request is one request of a client. Read, Lookup, Ask, Hold, Remember and Recall may be called concurrently.
type Request struct {
	// HTTP is the request as it came. Use Body and Form rather than its own methods, which consume it.
	HTTP *http.Request

	proxy   *Proxy
	w       http.ResponseWriter
	began   time.Time
	path    string
	header  http.Header // what goes with each request to the origin
	secrets []string
	refetch bool // the client sent no-cache
	ahead   optIn
	text    string // see Describe

	content []byte // the client's body, once read
	status  string // the outcome, once Cache-Status is set
	body    *bodyWriter

	onStatus func(outcome string)

	answered atomic.Int64 // the size of the answers that were read

	mu         sync.Mutex // guards what follows
	provenance provenance
	id         string
	noStore    bool
	drawn      int64       // bytes from the origin
	replayed   http.Header // see grant
	cleanups   []func()
	held       int64
}

func (p *Proxy) newRequest(w http.ResponseWriter, in *http.Request) *Request {
	if in.Body != nil && in.Body != http.NoBody {
		in = in.WithContext(in.Context()) // a copy, since the server looks at the body that it made
		in.Body = clientBody{in.Body, http.NewResponseController(w), p.cfg.Timeout}
	}
	return &Request{
		HTTP: in, proxy: p, w: w, began: time.Now(), path: in.URL.Path,
		header:  callerHeader(in.Header),
		refetch: hasDirective(in.Header, "no-cache", "max-age=0") || in.Header.Get("Pragma") == "no-cache",
		ahead:   parseOptIn(in.Header.Get(readAheadHeader)),
	}
}

// clientBody gives up on a client that stops sending.
type clientBody struct {
	io.ReadCloser
	control  *http.ResponseController
	patience time.Duration
}

func (c clientBody) Read(b []byte) (int, error) {
	_ = c.control.SetReadDeadline(time.Now().Add(c.patience)) // a body without deadlines has no client to stall
	n, err := c.ReadCloser.Read(b)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		_ = c.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

// hasDirective reports whether Cache-Control has one of the names.
func hasDirective(h http.Header, names ...string) bool {
	for _, line := range h.Values("Cache-Control") {
		for directive := range strings.SplitSeq(line, ",") {
			if slices.Contains(names, strings.ToLower(strings.TrimSpace(directive))) {
				return true
			}
		}
	}
	return false
}

// Context ends when the client hangs up.
func (r *Request) Context() context.Context { return r.HTTP.Context() }

// Now returns the present by the origin's clock, as far as its Date headers show it to differ from ours.
func (r *Request) Now() time.Time {
	return r.proxy.cfg.Now().Add(time.Duration(r.proxy.origin.skew.Load()))
}

// Settle returns the age from which data is taken not to change.
func (r *Request) Settle() time.Duration { return r.proxy.cfg.Settle }

// MaxStaleness returns how long unsettled data is reused.
func (r *Request) MaxStaleness() time.Duration { return r.proxy.cfg.MaxStaleness }

// Refetching reports whether the client sent no-cache.
func (r *Request) Refetching() bool { return r.refetch }

// OnStatus has fn told "hit", "partial", "miss" or "bypass" while it can still add to the reply's Header.
func (r *Request) OnStatus(fn func(outcome string)) { r.onStatus = fn }

// Describe names the query in the list of those that bypass the cache. The text must hold no secret.
func (r *Request) Describe(query string) { r.text = query }

// Body returns the client's body as it came, and leaves it to be forwarded. One above 1 MiB gives ErrTooLarge.
func (r *Request) Body() ([]byte, error) {
	if r.content != nil || r.HTTP.Body == nil || r.HTTP.Body == http.NoBody {
		return r.content, nil
	}
	const small = 16 << 10
	if size := r.HTTP.ContentLength; size > maxRequestBody || size > small && r.Hold(2*size) != nil {
		return nil, ErrTooLarge
	}
	rest := r.HTTP.Body
	content, err := io.ReadAll(io.LimitReader(rest, maxRequestBody+1))
	if err != nil {
		r.abort()
	}
	if len(content) > maxRequestBody {
		r.HTTP.Body = joinedBody{io.MultiReader(bytes.NewReader(content), rest), rest}
		return nil, ErrTooLarge
	}
	r.content, r.HTTP.Body = content, io.NopCloser(bytes.NewReader(content))
	return content, nil
}

type joinedBody struct {
	io.Reader
	io.Closer
}

// Form returns the parameters as a Go server sees them: those of a posted form, then those of the URL.
// The error is a Bypass, for any other body and for bad escapes.
func (r *Request) Form() (url.Values, error) {
	const malformed Bypass = "unreadable-parameters"
	content, err := r.Body()
	if err != nil {
		return nil, err
	}
	encoded := r.HTTP.URL.RawQuery
	if len(content) > 0 {
		media, _, _ := mime.ParseMediaType(r.HTTP.Header.Get("Content-Type"))
		if r.HTTP.Method != http.MethodPost || media != formType || r.HTTP.Header.Get("Content-Encoding") != "" {
			return nil, malformed
		}
		encoded = string(content) + "&" + encoded
	}
	form, err := url.ParseQuery(encoded)
	if err != nil {
		return nil, malformed
	}
	return form, nil
}

// Hold accounts for n bytes that the caller keeps until the request ends, or returns ErrTooLarge.
func (r *Request) Hold(n int64) error {
	if !r.proxy.held.take(n, 1) {
		return ErrTooLarge
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held += n
	return nil
}

func (r *Request) atEnd(cleanup func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cleanups = append(r.cleanups, cleanup)
}

// finish completes the reply and frees what the request held.
func (r *Request) finish() {
	if cause := recover(); cause != nil {
		r.body = nil // a reply that broke off must not look complete
		defer panic(cause)
	}
	if r.body != nil {
		r.body.close()
	}
	r.mu.Lock()
	cleanups, held := r.cleanups, r.held
	r.cleanups, r.held = nil, 0
	r.mu.Unlock()
	for _, cleanup := range cleanups {
		cleanup()
	}
	r.proxy.held.give(held)
	if observe := r.proxy.cfg.Observe; observe != nil && r.status != "" {
		observe(r.status, time.Since(r.began))
	}
	// Read-ahead may keep the request for its credentials.
	r.w, r.body = nil, nil
}
