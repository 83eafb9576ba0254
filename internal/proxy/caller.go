package proxy

import (
	"maps"
	"net/http"
	"slices"
	"strings"
)

// keyVersion changes when what is stored under a key changes its meaning.
const keyVersion = "1"

// ownHeaders belong to one connection or one body, or are meant for the proxy. They do not go with a fetch.
var ownHeaders = []string{
	"Connection", "Keep-Alive", "Proxy-Authorization", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding",
	"Upgrade", "Expect", "Accept-Encoding", "Content-Encoding", "Content-Length", "Content-Type",
	"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "If-Range", "Range",
	readAheadHeader, "Tscached-Shadow-Load",
}

// harmlessHeaders are known to have no bearing on an answer. Any other might be a credential
// or name a tenant, and is part of the key. A final * stands for any ending.
var harmlessHeaders = []string{
	"Accept", "Accept-Charset", "Accept-Language", "Cache-Control", "Pragma", "User-Agent", "Referer", "Dnt", "Priority",
	"Sec-*", "Upgrade-Insecure-Requests", "Via", "Forwarded", "X-Forwarded-For", "X-Forwarded-Port", "X-Forwarded-Proto", "X-Real-Ip",
	"X-Request-Id", "Request-Id", "X-Correlation-Id", "Traceparent", "Tracestate", "Baggage", "Uber-Trace-Id", "B3", "X-B3-*",
	"X-Amzn-Trace-Id", "X-Cloud-Trace-Context", "X-Datadog-*", "Sentry-Trace", "X-Envoy-Attempt-Count", "X-Envoy-Expected-Rq-Timeout-Ms",
	"X-Dashboard-*", "X-Panel-*", "X-Datasource-Uid", "X-Plugin-Id", "X-Query-Group-Id", "X-Rule-*", "Fromalert", "X-Cache-Skip",
	"X-Grafana-Referer", "X-Grafana-Device-Id", "X-Grafana-From-Expr", "X-Grafana-Request-Id", "X-Requested-With",
	"X-Prometheus-Remote-Read-Version",
}

func ignoredHeaders(more []string) map[string]bool {
	ignored := map[string]bool{}
	for _, name := range slices.Concat(harmlessHeaders, more) {
		ignored[http.CanonicalHeaderKey(name)] = true
	}
	return ignored
}

func (p *Proxy) ignores(name string) bool {
	for i := range len(name) {
		if name[i] == '-' && p.ignored[name[:i+1]+"*"] {
			return true
		}
	}
	return p.ignored[name]
}

// callerHeader returns the headers of a client that go with each request made for it.
func callerHeader(in http.Header) http.Header {
	out := maps.Clone(in)
	for _, line := range in.Values("Connection") {
		for name := range strings.SplitSeq(line, ",") {
			out.Del(strings.TrimSpace(name))
		}
	}
	for _, name := range ownHeaders {
		out.Del(name)
	}
	return out
}

// AddCredential makes secrets that came outside the headers part of who the caller is.
// Call it before anything is read or remembered. The kind still sends them to the origin itself.
func (r *Request) AddCredential(secrets ...string) { r.secrets = append(r.secrets, secrets...) }

// credentials returns all that may tell this caller from another.
func (r *Request) credentials() []string {
	var out []string
	for _, name := range slices.Sorted(maps.Keys(r.header)) {
		if !r.proxy.ignores(name) {
			out = append(out, name+":"+strings.Join(r.header[name], "\n"))
		}
	}
	for _, secret := range r.secrets {
		out = append(out, "="+secret)
	}
	return out
}

// caller returns the digest of the origin and the credentials, which every key includes.
func (r *Request) caller() string {
	return Digest(append([]string{keyVersion, r.proxy.cfg.Kind.Name(), r.proxy.origin.identity}, r.credentials()...)...)
}
