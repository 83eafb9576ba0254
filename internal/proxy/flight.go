package proxy

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tscache/tscache/series"
)

// flight is the fetch of some ranges of one query. It belongs to no request:
// it goes on while anyone waits for it, and is cancelled when nobody does.
type flight struct {
	topic  *topic
	ranges []series.Range
	cancel context.CancelFunc
	done   chan struct{}

	// Set before done is closed.
	spool    *spool
	runs     []run
	drawn    int64
	noStore  bool
	err      error
	failedOn series.Range

	// Guarded by the board's lock.
	users  int
	landed bool
}

// board lists the flights in the air, and who may come to need them, by the version of their query.
type board struct {
	mu     sync.Mutex
	topics map[string]*topic
}

type topic struct {
	key      string
	flights  []*flight
	watchers []*watcher
}

// watcher is a read that does not know yet what it lacks. It keeps every flight that it has seen alive.
type watcher struct {
	board *board
	topic *topic
	joins bool
	seen  []*flight
}

// watch begins a read. One that does not join makes its own fetches, which others may still join.
func (b *board) watch(key string, joins bool) *watcher {
	b.mu.Lock()
	defer b.mu.Unlock()
	t := b.topics[key]
	if t == nil {
		if b.topics == nil {
			b.topics = map[string]*topic{}
		}
		t = &topic{key: key}
		b.topics[key] = t
	}
	w := &watcher{board: b, topic: t, joins: joins}
	t.watchers = append(t.watchers, w)
	for _, f := range t.flights {
		w.see(f)
	}
	return w
}

func (w *watcher) see(f *flight) {
	if w.joins {
		f.users++
		w.seen = append(w.seen, f)
	}
}

// claim ends the watch and returns flights that cover gaps, to be released. If
// those seen are not enough, the last is own, a new one that is handed to launch.
func (w *watcher) claim(gaps []series.Range, launch func(*flight)) (flights []*flight, own *flight) {
	w.board.mu.Lock()
	defer w.board.mu.Unlock()
	for _, f := range w.seen {
		if rest := subtract(gaps, f.ranges...); !slices.Equal(rest, gaps) {
			f.users++
			flights, gaps = append(flights, f), rest
		}
	}
	if len(gaps) > 0 {
		own = &flight{topic: w.topic, ranges: gaps, done: make(chan struct{}), users: 1}
		flights, w.topic.flights = append(flights, own), append(w.topic.flights, own)
		launch(own)
		for _, other := range w.topic.watchers {
			other.see(own)
		}
	}
	w.leaveLocked()
	return flights, own
}

func (w *watcher) leave() {
	w.board.mu.Lock()
	defer w.board.mu.Unlock()
	w.leaveLocked()
}

func (w *watcher) leaveLocked() {
	w.topic.watchers = slices.DeleteFunc(w.topic.watchers, func(o *watcher) bool { return o == w })
	w.board.releaseLocked(w.seen)
	w.seen = nil
	w.board.tidy(w.topic)
}

func (b *board) release(flights []*flight) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.releaseLocked(flights)
}

func (b *board) releaseLocked(flights []*flight) {
	for _, f := range flights {
		if f.users--; f.users == 0 {
			f.cancel()
			b.unlist(f)
		}
	}
}

func (b *board) land(f *flight) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f.landed = true
	b.unlist(f)
	close(f.done)
}

// unlist keeps new reads from joining f, and frees it once it is neither written nor read.
func (b *board) unlist(f *flight) {
	f.topic.flights = slices.DeleteFunc(f.topic.flights, func(o *flight) bool { return o == f })
	b.tidy(f.topic)
	if f.landed && f.users == 0 {
		f.spool.close()
	}
}

func (b *board) tidy(t *topic) {
	if len(t.flights) == 0 && len(t.watchers) == 0 && b.topics[t.key] == t {
		delete(b.topics, t.key)
	}
}

// wait returns the flight's error once it has landed. A patience of zero has no end.
func (f *flight) wait(ctx context.Context, patience time.Duration) error {
	if patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
	}
	select {
	case <-f.done:
		return f.err
	case <-ctx.Done():
		return &originError{ctx.Err()}
	}
}
