package influxdb

import "sync"

// maxMemoText is the text behind the values of a memo, which take up to twenty times as much.
const maxMemoText = 256 << 10

// memo spares parsing the same text from the cache for each request. Its values
// are shared, so they are not to be changed. It starts afresh when it is full.
type memo[V any] struct {
	mu     sync.Mutex
	values map[[2]string]V
	size   int
}

// get returns what parse makes of a text. The context stands for all else that parse depends on.
func (m *memo[V]) get(context, text string, parse func() (V, error)) (V, error) {
	key := [2]string{context, text}
	m.mu.Lock()
	v, ok := m.values[key]
	m.mu.Unlock()
	if ok {
		return v, nil
	}
	v, err := parse()
	if err != nil {
		return v, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.size += len(text); m.values == nil || m.size > maxMemoText {
		m.values, m.size = map[[2]string]V{}, len(text)
	}
	m.values[key] = v
	return v, nil
}
