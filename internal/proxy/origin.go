package proxy

import (
	"errors"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// maxFetches is how many requests of the proxy's own making the origin has to bear at a time.
const maxFetches = 64

// origin is the one server that the proxy talks to.
type origin struct {
	url *url.URL // without a final slash
	// name is the URL without credentials, which proxies that share purges agree on. identity has them.
	name, identity string
	transport      *http.Transport
	slots          chan struct{}
	skew           atomic.Int64 // its clock minus ours, in nanoseconds
}

// ParseOrigin checks the URL of an origin. Its errors leave the URL out, which may hold a password.
func ParseOrigin(text string) (*url.URL, error) {
	target, err := url.Parse(text)
	if err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https" {
		return nil, errors.New("want an http:// or https:// URL")
	}
	if target.RawQuery != "" || target.Fragment != "" {
		return nil, errors.New("the URL may have a path, but no query or fragment")
	}
	return target, nil
}

func newOrigin(target *url.URL, cfg *Config) *origin {
	target.Path, target.RawPath = strings.TrimRight(target.Path, "/"), strings.TrimRight(target.RawPath, "/")
	dialer := &net.Dialer{Timeout: min(cfg.Timeout, 10*time.Second), KeepAlive: 30 * time.Second}
	return &origin{
		url:      target,
		name:     target.Scheme + "://" + target.Host + target.EscapedPath(),
		identity: target.String(),
		slots:    make(chan struct{}, maxFetches),
		// A bare transport follows no redirect and no proxy variable, so nothing goes anywhere else.
		transport: &http.Transport{
			DialContext:           dialer.DialContext,
			TLSClientConfig:       cfg.OriginTLS,
			TLSHandshakeTimeout:   dialer.Timeout,
			ResponseHeaderTimeout: cfg.Timeout,
			ExpectContinueTimeout: time.Second,
			IdleConnTimeout:       90 * time.Second,
			MaxIdleConnsPerHost:   maxFetches,
			DisableCompression:    true,
		},
	}
}

// refuses says what is wrong with a request that would lead outside the origin.
func (o *origin) refuses(in *http.Request) string {
	switch {
	case in.Method == http.MethodConnect:
		return "this proxy makes no tunnels"
	case in.URL.Opaque != "":
		return "the request has no path"
	case o.url.Path != "" && slices.ContainsFunc(strings.FieldsFunc(in.URL.Path, endsSegment), func(s string) bool { return s == ".." }):
		return "the path leads out of the origin's"
	}
	return ""
}

func endsSegment(c rune) bool { return c == '/' || c == '\\' || c == ';' }

// aim points a request at the origin, whatever host it named.
func (o *origin) aim(out *http.Request, path *url.URL, rawQuery string) {
	out.Host = o.url.Host
	out.URL = &url.URL{
		Scheme: o.url.Scheme, Host: o.url.Host, RawQuery: rawQuery,
		Path: o.url.Path + path.Path, RawPath: o.url.EscapedPath() + path.EscapedPath(),
	}
	if user := o.url.User; user != nil && out.Header.Get("Authorization") == "" {
		password, _ := user.Password()
		out.SetBasicAuth(user.Username(), password)
	}
}

// localise makes a redirect within the origin lead back to the proxy.
func (o *origin) localise(h http.Header) {
	to, err := url.Parse(h.Get("Location"))
	if err != nil || to.Host != "" && (to.Host != o.url.Host || to.Scheme != o.url.Scheme) {
		return
	}
	if rest, ok := strings.CutPrefix(to.Path, o.url.Path+"/"); ok && !strings.HasPrefix(rest, "/") {
		h.Set("Location", (&url.URL{Path: "/" + rest, RawQuery: to.RawQuery, Fragment: to.Fragment}).String())
	}
}

// clock returns the latest moment that had surely passed, on both clocks, when a request was sent.
func (o *origin) clock(h http.Header, sent, answered time.Time) time.Time {
	date, err := http.ParseTime(h.Get("Date"))
	if err != nil {
		return sent
	}
	// Date is cut to the second, at some moment between the two. Only a difference beyond that is skew.
	var skew time.Duration
	if date.Before(sent.Add(-2*time.Second)) || date.After(answered.Add(time.Second)) {
		skew = date.Add(time.Second / 2).Sub(answered)
	}
	o.skew.Store(int64(skew))
	if there := date.Add(-answered.Sub(sent)); there.Before(sent) {
		return there
	}
	return sent
}
