package proxy

import (
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"
)

// Header returns the headers of the reply, to which a kind may add before it answers in any way.
func (r *Request) Header() http.Header { return r.w.Header() }

// Respond begins a reply with status 200 and returns its body, which needs no closing. The body is
// compressed if the client accepts that and Content-Encoding is not set. Write it in blocks of tens of kilobytes.
func (r *Request) Respond(contentType string) io.Writer {
	r.awaitTurn()
	r.setOutcome()
	h := r.w.Header()
	r.mu.Lock()
	for name, values := range r.replayed {
		if h[name] == nil {
			h[name] = values[:len(values):len(values)]
		}
	}
	if r.noStore {
		h.Set("Cache-Control", "no-store")
	}
	r.mu.Unlock()
	h.Set("Content-Type", contentType)
	return r.beginBody(http.StatusOK)
}

// awaitTurn limits how many large replies are written at a time, since each needs buffers.
// The wait is short, so that clients that have stalled cannot hold up the others.
func (r *Request) awaitTurn() {
	const small, patience = 64 << 10, 3 * time.Second
	if r.answered.Load() < small {
		return
	}
	select {
	case r.proxy.writers <- struct{}{}:
		r.atEnd(func() { <-r.proxy.writers })
	case <-time.After(patience):
	case <-r.Context().Done():
	}
}

// Relay passes on a reply of the origin.
func (r *Request) Relay(reply *Reply) {
	r.note(provenance{fetched: true}, 0)
	r.setStatus(outcomeMiss, "not-stored")
	r.send(reply)
}

func (r *Request) send(reply *Reply) {
	maps.Copy(r.w.Header(), reply.Header.Clone())
	_, _ = r.beginBody(reply.Status).Write(reply.Body) // it fails only for a client that has gone
}

// bodyWriter compresses and counts a reply, and gives up on a client that stops reading.
type bodyWriter struct {
	request *Request
	client  gatherer
	zip     *gzip.Writer
	size    int64
}

// gzipBytes is about what one compressor takes.
const gzipBytes = 1 << 20

var zippers = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
	return w
}}

func (r *Request) beginBody(status int) *bodyWriter {
	b := &bodyWriter{request: r, client: gatherer{client: clientWriter{r.w, r.proxy.cfg.Timeout}, held: r.proxy.held, status: status}}
	r.atEnd(b.client.release)
	if h := r.w.Header(); h.Get("Content-Encoding") == "" && status != http.StatusNoContent {
		h.Add("Vary", "Accept-Encoding")
		// When memory is short the reply goes out plain, which every client takes.
		if acceptsGzip(r.HTTP.Header) && r.Hold(gzipBytes) == nil {
			h.Set("Content-Encoding", "gzip")
			b.zip = zippers.Get().(*gzip.Writer)
			b.zip.Reset(&b.client)
		}
	}
	r.body = b
	return b
}

func (b *bodyWriter) Write(p []byte) (int, error) {
	b.size += int64(len(p))
	if b.zip != nil {
		return b.zip.Write(p)
	}
	return b.client.Write(p)
}

// WorthSharing is the length from which text is worth a write of its own, which is a system call where the reply is a stream.
const WorthSharing = 16 << 10

// WriteShared writes bytes that never change, such as those of Prints.Text. The body of a reply takes them without a copy.
func WriteShared(w io.Writer, p []byte) error {
	if b, ok := w.(*bodyWriter); ok && b.zip == nil {
		b.size += int64(len(p))
		return b.client.share(p)
	}
	_, err := w.Write(p)
	return err
}

func (b *bodyWriter) close() {
	if b.zip != nil {
		_ = b.zip.Close() // it fails only for a client that has gone
		b.zip.Reset(nil)
		zippers.Put(b.zip)
	}
	b.count()
	b.client.complete()
}

func (b *bodyWriter) count() {
	r := b.request
	r.proxy.counters.served.Add(uint64(b.size))
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.provenance.cached || r.provenance.collapsed {
		r.proxy.counters.saved.Add(uint64(max(b.size-r.drawn, 0)))
	}
}

// clientWriter gives each write to a client a time limit.
type clientWriter struct {
	http.ResponseWriter
	patience time.Duration
}

func (c clientWriter) Write(p []byte) (int, error) {
	defer c.limit()()
	return c.ResponseWriter.Write(p)
}

// Unwrap lets the connection be flushed and taken over.
func (c clientWriter) Unwrap() http.ResponseWriter { return c.ResponseWriter }

func acceptsGzip(h http.Header) bool {
	for _, line := range h.Values("Accept-Encoding") {
		for coding := range strings.SplitSeq(line, ",") {
			name, weight, weighted := strings.Cut(strings.ToLower(strings.ReplaceAll(coding, " ", "")), ";q=")
			if q, _ := strconv.ParseFloat(weight, 64); name == "gzip" {
				return !weighted || q > 0
			}
		}
	}
	return false
}
