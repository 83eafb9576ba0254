package alike

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOneItemThatDiffersIsFoundAnywhere(t *testing.T) {
	for n := range 100 {
		items := bytes.Repeat([]byte{7}, n)
		require.True(t, All(items))
		for i := range items {
			items[i]++
			require.Equal(t, n == 1, All(items), "item %d of %d", i, n)
			items[i]--
		}
	}
}
