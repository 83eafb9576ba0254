package policy

import "fmt"

// Kind names an eviction rule.
type Kind uint8

// The eviction rules. FIFO and LRU are the plain baselines that Adaptive is measured against.
const (
	Adaptive Kind = iota
	FIFO          // the slab that was written first goes first
	LRU           // the slab that was written or read longest ago goes first
)

var kindNames = [...]string{Adaptive: "adaptive", FIFO: "fifo", LRU: "lru"}

// ParseKind returns the rule with the given name. The empty name is Adaptive.
func ParseKind(name string) (Kind, error) {
	if name == "" {
		return Adaptive, nil
	}
	for k, n := range kindNames {
		if n == name {
			return Kind(k), nil
		}
	}
	return 0, fmt.Errorf("unknown policy %q: use adaptive, fifo or lru", name)
}

func (k Kind) String() string { return kindNames[k] }
