package proxy

import (
	"io"
	"sync"
)

// WatchBody runs read on a copy of the client's body while that is forwarded. read may stop early. The function
// that is returned ends the copy and waits for read, as the end of the request does in any case.
func (r *Request) WatchBody(read func(io.Reader)) (wait func()) {
	seen, copied := io.Pipe()
	var watcher sync.WaitGroup
	watcher.Go(func() {
		read(seen)
		_ = seen.Close() // it never fails
	})
	wait = func() {
		_ = copied.Close() // it never fails
		watcher.Wait()
	}
	r.atEnd(wait)
	r.HTTP.Body = watchedBody{r.HTTP.Body, copied}
	return wait
}

// watchedBody shows what is read to a watcher, for as long as that looks.
type watchedBody struct {
	io.ReadCloser
	watcher io.Writer
}

func (b watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if n > 0 {
		_, _ = b.watcher.Write(p[:n])
	}
	return n, err
}
