package proxy

import (
	"container/list"
	"sync"
)

// lru is a table of bounded size that forgets what was used least recently.
type lru[V any] struct {
	mu          sync.Mutex
	limit, used int64
	order       list.List // of *lruEntry[V], the most recent first
	entries     map[string]*list.Element
}

type lruEntry[V any] struct {
	key   string
	value V
	size  int64
}

// entryOverhead stands for an entry's fixed parts and its place in the list and the map.
const entryOverhead = 256

func newLRU[V any](limit int64) *lru[V] {
	return &lru[V]{limit: limit, entries: map[string]*list.Element{}}
}

func (l *lru[V]) get(key string) (value V, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e, ok := l.entries[key]
	if !ok {
		return value, false
	}
	l.order.MoveToFront(e)
	return e.Value.(*lruEntry[V]).value, true
}

// put stores a value that points at extra bytes.
func (l *lru[V]) put(key string, value V, extra int) {
	l.update(key, func(V) (V, int) { return value, extra })
}

// update replaces a value, or the zero value, with what change makes of it. change runs under the table's lock.
func (l *lru[V]) update(key string, change func(V) (value V, extra int)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e, ok := l.entries[key]
	if !ok {
		e = l.order.PushFront(&lruEntry[V]{key: key})
		l.entries[key] = e
	}
	l.order.MoveToFront(e)
	entry := e.Value.(*lruEntry[V])
	value, extra := change(entry.value)
	size := int64(entryOverhead + len(key) + extra)
	l.used += size - entry.size
	entry.value, entry.size = value, size
	for l.used > l.limit {
		last := l.order.Remove(l.order.Back()).(*lruEntry[V])
		delete(l.entries, last.key)
		l.used -= last.size
	}
}
