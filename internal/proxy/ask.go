package proxy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"
)

const formType = "application/x-www-form-urlencoded"

// Call is a request to the origin, which goes with the caller's headers.
type Call struct {
	// Method is GET, or POST if there is a Body. Path is below the origin's prefix; empty is the client's.
	Method, Path string
	Query        url.Values
	// Header adds to the caller's headers, or replaces some. Content-Type is that of a form unless it is set here.
	Header http.Header
	Body   []byte
}

// Reply is a complete reply of the origin, with gzip undone. It may be shared, so it is not to be changed.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte

	objects braces
}

// errand collects what the core must know about the calls that one Fetch makes.
type errand struct {
	plain bool // the replies are too small to be worth compressing

	mu      sync.Mutex
	loan    int64
	largest int64
	drawn   int64
	objects braces
	asOf    time.Time // see origin.clock
	noStore bool
	last    *Reply
}

type errandKey struct{}

// Ask makes a call that reads and changes nothing, and returns the reply whatever its status. Within a
// Fetch, pass its context: the reply is then good until Fetch returns, and ErrTooLarge makes the core ask
// for less. Elsewhere the reply is good until the request ends, and counts as fetched in Cache-Status.
func (r *Request) Ask(ctx context.Context, call Call) (*Reply, error) {
	p := r.proxy
	e, _ := ctx.Value(errandKey{}).(*errand)
	body := p.newSpool(pieceBytes(p.cfg.Memory))
	defer body.close()
	reply, asOf, err := r.exchange(ctx, call, body, e != nil && e.plain)
	if err != nil {
		return nil, err
	}
	noStore := hasDirective(reply.Header, "no-store")
	if e == nil {
		r.note(provenance{fetched: true}, body.size)
		r.adopt(replayable(reply.Header), noStore)
		err = r.Hold(body.size * parseFactor)
	} else {
		err = e.admit(ctx, p.store, reply, body.size, asOf, noStore)
	}
	if err != nil {
		return nil, err
	}
	reply.Body = make([]byte, body.size)
	if _, err := body.ReadAt(reply.Body, 0); err != nil {
		return nil, errors.Join(errNoSpool, err)
	}
	return reply, nil
}

// admit records a reply and waits for the memory to parse it in.
func (e *errand) admit(ctx context.Context, s store, reply *Reply, size int64, asOf time.Time, noStore bool) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.last == nil || asOf.Before(e.asOf) {
		e.asOf = asOf
	}
	e.last, e.noStore = reply, e.noStore || noStore
	e.objects += reply.objects
	return e.grow(ctx, s, size)
}

// Expand tells the core, within a Fetch, that the last reply unpacks to size bytes, and waits for the memory.
func (r *Request) Expand(ctx context.Context, size int64) error {
	e, _ := ctx.Value(errandKey{}).(*errand)
	if e == nil || size > pieceBytes(r.proxy.cfg.Memory) {
		return ErrTooLarge
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.grow(ctx, r.proxy.store, size)
}

func (e *errand) grow(ctx context.Context, s store, size int64) error {
	e.largest, e.drawn = max(e.largest, size), e.drawn+size
	// Waiting for a second loan while holding one could deadlock, so the two are asked for as one.
	e.repay(s)
	loan := e.drawn*parseFactor + int64(e.objects)*objectBytes
	if err := s.borrow(ctx, loan); err != nil {
		return errors.Join(errNoCache, err)
	}
	e.loan = loan
	return nil
}

func (e *errand) repay(s store) {
	if e.loan > 0 {
		s.repay(e.loan)
		e.loan = 0
	}
}

// exchange makes a call and puts the reply's body in a spool.
func (r *Request) exchange(ctx context.Context, call Call, body *spool, plain bool) (*Reply, time.Time, error) {
	p := r.proxy
	ctx, cancel := context.WithTimeout(ctx, p.cfg.Timeout)
	defer cancel()
	out, err := r.outgoing(ctx, call, plain)
	if err != nil {
		return nil, time.Time{}, err
	}
	select {
	case p.origin.slots <- struct{}{}:
		defer func() { <-p.origin.slots }()
	case <-ctx.Done():
		return nil, time.Time{}, &originError{ctx.Err()}
	}
	sent := p.cfg.Now()
	in, err := p.roundTrip(out)
	if err != nil {
		return nil, time.Time{}, &originError{err}
	}
	defer func() { _ = in.Body.Close() }()
	asOf := p.origin.clock(in.Header, sent, p.cfg.Now())
	var objects braces
	if err := readBody(body, &objects, in); err != nil {
		if reason := Bypass(""); !errors.As(err, &reason) {
			err = &originError{err}
		}
		return nil, time.Time{}, err
	}
	for _, name := range []string{"Connection", "Keep-Alive", "Content-Length", "Date", "Trailer", "Cache-Status"} {
		in.Header.Del(name)
	}
	p.origin.localise(in.Header)
	return &Reply{Status: in.StatusCode, Header: in.Header, objects: objects}, asOf, nil
}

func (r *Request) outgoing(ctx context.Context, call Call, plain bool) (*http.Request, error) {
	method := http.MethodGet
	if call.Body != nil {
		method = http.MethodPost
	}
	out, err := http.NewRequestWithContext(ctx, cmp.Or(call.Method, method), "", bytes.NewReader(call.Body))
	if err != nil {
		return nil, err
	}
	maps.Copy(out.Header, r.header)
	if call.Body != nil {
		out.Header.Set("Content-Type", formType)
	}
	if !plain {
		out.Header.Set("Accept-Encoding", "gzip")
	}
	// The empty entry is not sent. It lets the transport repeat a POST on a connection that turns out to be closed.
	out.Header["Idempotency-Key"] = nil
	maps.Copy(out.Header, call.Header)
	r.proxy.origin.aim(out, &url.URL{Path: cmp.Or(call.Path, r.path)}, call.Query.Encode())
	return out, nil
}

func readBody(to *spool, objects *braces, in *http.Response) error {
	if in.ContentLength > to.limit {
		return ErrTooLarge
	}
	var from io.Reader = in.Body
	if in.Header.Get("Content-Encoding") == "gzip" {
		in.Header.Del("Content-Encoding")
		unzip, err := gzip.NewReader(from)
		if errors.Is(err, io.EOF) { // no body at all
			return nil
		} else if err != nil {
			return err
		}
		from = unzip
	}
	buf := chunks.Get().(*[chunkBytes]byte)
	defer chunks.Put(buf)
	_, err := io.CopyBuffer(to, io.TeeReader(from, objects), buf[:])
	return err
}

// roundTrip is the only way to the origin.
func (p *Proxy) roundTrip(out *http.Request) (*http.Response, error) {
	p.counters.originRequests.Add(1)
	in, err := p.origin.transport.RoundTrip(out)
	if err != nil && !errors.Is(err, context.Canceled) || err == nil && in.StatusCode >= http.StatusInternalServerError {
		p.counters.originErrors.Add(1)
	}
	if err == nil && in.StatusCode != http.StatusSwitchingProtocols {
		in.Body = countedBody{in.Body, &p.counters}
	}
	return in, err
}

type countedBody struct {
	io.ReadCloser
	counters *counters
}

func (c countedBody) Read(b []byte) (int, error) {
	n, err := c.ReadCloser.Read(b)
	c.counters.originBytes.Add(uint64(n))
	return n, err
}
