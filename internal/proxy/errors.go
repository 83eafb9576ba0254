package proxy

import (
	"context"
	"errors"
	"net"
	"net/http"

	"go.uber.org/zap"
)

// Bypass is an error that sends the client's request to the origin as it came. Its text is the
// reason in Cache-Status and in the metrics: a few fixed words, none of them from the request.
type Bypass string

func (b Bypass) Error() string { return string(b) }

// The core's own reasons.
const (
	// ErrTooLarge says that an answer, or a single cell of it, does not fit the limits.
	ErrTooLarge Bypass = "too-large"
	errNoCache  Bypass = "cache-unavailable"
	errNoSpool  Bypass = "spool-unavailable"
	errMisfit   Bypass = "unexpected-reply"
)

// UnfitError is a reply of the origin that must not be kept.
type UnfitError struct {
	Reply  *Reply
	Reason Bypass
	// verbatim is set when the reply answers the client's own request.
	verbatim bool
}

func (e *UnfitError) Error() string { return "the origin's reply is not kept: " + string(e.Reason) }
func (e *UnfitError) Unwrap() error { return e.Reason }

// Unfit returns the error for a reply that must not be kept: one with an error, a warning or only a part of the answer.
func (r *Reply) Unfit(reason Bypass) error { return &UnfitError{Reply: r, Reason: reason} }

// denied reports whether the origin turned the credentials down.
func (r *Reply) denied() bool {
	return r.Status == http.StatusUnauthorized || r.Status == http.StatusForbidden
}

// failed reports whether the origin would not have answered the whole either, or is in no state to be asked again.
func (r *Reply) failed() bool {
	return r.denied() || r.Status == http.StatusTooManyRequests || r.Status >= http.StatusInternalServerError
}

// originError is a request to the origin that got no complete reply.
type originError struct{ cause error }

func (e *originError) Error() string { return "the origin did not answer: " + e.cause.Error() }
func (e *originError) Unwrap() error { return e.cause }

// Fail answers a request that could not be put together. An origin that is unreachable gives 502 or
// 504, and a piece that it refused or failed on gives that reply. After anything else, a Bypass included,
// the request is forwarded. If the reply has begun, the connection is cut, so that no client takes a part for the whole.
func (r *Request) Fail(err error) {
	var (
		unfit  *UnfitError
		broken *originError
		reason = errMisfit
	)
	switch {
	case r.status != "" || r.Context().Err() != nil:
		r.abort()
	case errors.As(err, &unfit) && (unfit.verbatim || unfit.Reply.failed()):
		r.Relay(unfit.Reply)
	case errors.As(err, &broken):
		r.setStatus(outcomeMiss, "origin-unreachable")
		r.unreachable(broken.cause)
	default:
		if !errors.As(err, &reason) || reason == errNoSpool {
			r.proxy.counters.logRarely(r.proxy.log, "forwarding a query that could not be put together", err)
		}
		r.Forward(reason)
	}
}

func (r *Request) unreachable(cause error) {
	r.proxy.counters.logRarely(r.proxy.log, "the origin did not answer", cause)
	var slow net.Error
	if errors.Is(cause, context.DeadlineExceeded) || errors.As(cause, &slow) && slow.Timeout() && !isDial(cause) {
		http.Error(r.w, "tscache: the origin did not answer in time", http.StatusGatewayTimeout)
		return
	}
	http.Error(r.w, "tscache: the origin cannot be reached, or its reply was cut short", http.StatusBadGateway)
}

func isDial(err error) bool {
	var op *net.OpError
	return errors.As(err, &op) && op.Op == "dial"
}

func (r *Request) refuse(status int, problem string) {
	r.setStatus(outcomeBypass, "refused")
	http.Error(r.w, "tscache: "+problem, status)
}

func (r *Request) abort() {
	r.body = nil
	panic(http.ErrAbortHandler)
}

// guarded turns a panic of work that no HTTP handler stands behind into an error.
func (p *Proxy) guarded(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			p.log.Error("a fetch panicked", zap.Any("cause", cause), zap.Stack("stack"))
			err = errMisfit
		}
	}()
	return work()
}
