package proxy

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAReplyOfManyShortSeriesBorrowsMore(t *testing.T) {
	p := &Proxy{cfg: Defaults(), held: &budget{limit: heldBytes(leastMemory)}}
	loan := func(text string) int64 {
		body, reply, e, lender := p.newSpool(1<<20), &Reply{}, &errand{}, newSharedStore(p)
		defer body.close()
		require.NoError(t, readBody(body, &reply.objects, &http.Response{Body: io.NopCloser(strings.NewReader(text))}))
		require.NoError(t, e.admit(t.Context(), lender, reply, body.size, time.Time{}, false))
		defer e.repay(lender)
		return e.loan
	}
	short := strings.Repeat(`{"metric":{"i":"1"},"values":[[60,"1"]]},`, 5000)
	require.Greater(t, loan(short), int64(20*len(short)))
	require.EqualValues(t, parseFactor*len(short), loan(strings.Repeat("1", len(short))))
}
