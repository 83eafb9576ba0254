package server

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tscache/tscache/internal/protocol"
)

const (
	// flushSize is how much of a batch's replies may gather before they are sent.
	flushSize = 32 << 10
	// outputSize has room for that and one small reply.
	outputSize = 128 << 10
	// briefly is how long a reply waits for its client in a loan that others want.
	briefly = 10 * time.Millisecond
)

// output is the writing side of a connection. It has a buffer only while a reply with values is built.
type output struct {
	out    []byte
	outBuf *buffer
	// short takes status lines while there is no buffer.
	short [64]byte
	// acks has the place in out of each line that must not leave before the engine has synced.
	acks []int
	// backlog is what was handed over and the socket has not taken. It comes before out.
	backlog parcel

	unsent     []byte
	onWritable func(fd uintptr) bool
}

func clientErrorf(format string, args ...any) *protocol.Error {
	return &protocol.Error{Code: protocol.ClientError, Cause: fmt.Sprintf(format, args...)}
}

func serverErrorf(format string, args ...any) *protocol.Error {
	return &protocol.Error{Code: protocol.ServerError, Cause: fmt.Sprintf(format, args...)}
}

// reply adds a line, unless the command said noreply.
func (c *conn) reply(line string) {
	if c.noReply {
		return
	}
	if c.out == nil {
		c.out = c.short[:0]
	}
	c.out = append(append(c.out, line...), "\r\n"...)
}

// replyError adds an error line. As in memcached, noreply silences errors too: its sender reads none.
func (c *conn) replyError(err error) {
	if c.err != nil {
		return
	}
	var line *protocol.Error
	if !errors.As(err, &line) {
		line = serverErrorf("%v", err)
	}
	if line.Code == protocol.ServerError {
		c.s.count(serverErrors)
	} else {
		c.s.count(clientErrors)
	}
	if !c.noReply {
		c.out = protocol.AppendError(c.out, line)
	}
}

// acknowledge adds a line that leaves only once all that came before is durable. A batch shares one sync.
func (c *conn) acknowledge(line string) {
	if !c.noReply {
		c.acks = append(c.acks, len(c.out))
		c.reply(line)
	}
}

// syncAcks makes good the lines of acknowledge, or turns them into errors.
func (c *conn) syncAcks() {
	if c.outBuf != nil {
		// Many connections may wait here at once.
		pending := slices.Clone(c.out)
		c.releaseOutput()
		c.out = pending
	}
	if err := c.s.engine.Sync(c.s.ctx); err != nil {
		c.denyAcks(err)
	}
	c.acks = nil
}

func (c *conn) denyAcks(cause error) {
	c.s.add(serverErrors, len(c.acks))
	line, from := serverErrorf("not durable: %v", cause), 0
	var out []byte
	for _, at := range c.acks {
		out = protocol.AppendError(append(out, c.out[from:at]...), line)
		from = at + slices.Index(c.out[at:], '\n') + 1
	}
	c.out = append(out, c.out[from:]...)
}

// reserve moves the pending replies to a pooled buffer of at least n bytes.
func (c *conn) reserve(n int64) {
	if c.outBuf == nil || int64(len(c.outBuf.bytes)) < n {
		buf := getBuffer(n)
		c.out = append(buf.bytes[:0], c.out...)
		c.outBuf.release()
		c.outBuf = buf
	}
}

func (c *conn) releaseOutput() {
	c.outBuf.release()
	c.out, c.outBuf = nil, nil
}

func (c *conn) flushIfFull() {
	if len(c.out) >= flushSize {
		c.flush()
	}
}

// flush sends the pending replies. It may wait long for the client, so the caller holds no gate and no loan.
func (c *conn) flush() {
	if len(c.acks) > 0 {
		c.syncAcks()
	}
	c.handOver(0)
	if c.backlog.size > 0 {
		c.sendBacklog()
	}
}

// handOver empties the output buffer and gives it up.
func (c *conn) handOver(wait time.Duration) {
	if len(c.out) > 0 {
		c.send(c.out, wait)
	}
	c.releaseOutput()
}

// send writes p, or adds it to the backlog. A caller who holds a loan says how
// long p may wait for the client while others want the memory.
func (c *conn) send(p []byte, wait time.Duration) {
	if c.backlog.size == 0 {
		if p = c.write(p); len(p) == 0 {
			return
		}
		for began, look := time.Now(), wait; wait > 0 && len(p) > 0; look = lookTime {
			c.awaitWritable(look)
			p = c.write(p)
			if waited := time.Since(began); waited > holdTime || waited >= wait && c.s.engine.Borrowers() > 0 {
				break
			}
		}
	}
	if len(p) == 0 || c.err != nil || c.backlog.write(c.s.backlogs, p) == nil {
		return
	}
	// With neither an allowance nor a spool, only a client that keeps reading keeps its buffer.
	if c.backlog.size > 0 {
		c.fail(errSlow)
	}
	for ; len(p) > 0 && c.err == nil; c.dropIfStalled() {
		c.awaitWritable(lookTime)
		p = c.write(p)
	}
}

func (c *conn) sendBacklog() {
	defer c.backlog.free()
	for sent := int64(0); sent < c.backlog.size && c.err == nil; {
		c.awaitWritable(time.Second)
		sent += c.writeBacklog(sent)
		if c.line.buf != nil && c.s.lines.Borrowers() > 0 {
			c.dropIfStalled()
		}
	}
	c.pace = pace{}
}

// writeBacklog writes what the socket takes now, from an offset, and returns how much that was.
func (c *conn) writeBacklog(from int64) int64 {
	var piece []byte
	if c.backlog.file == nil {
		piece = c.backlog.bytes()[from:]
	} else {
		buf := getBuffer(small)
		defer buf.release()
		piece = buf.bytes[:min(small, c.backlog.size-from)]
		_, err := c.backlog.file.ReadAt(piece, from)
		c.fail(err)
	}
	return int64(len(piece) - len(c.write(piece)))
}

// write writes what the socket takes without a wait and returns the rest, which is empty once the connection is over.
func (c *conn) write(p []byte) []byte {
	if c.err != nil {
		return nil
	}
	c.unsent = p
	if c.direct {
		c.fail(c.socket.Write(c.onWritable))
	} else {
		c.writeRecords()
	}
	rest := c.unsent
	c.unsent = nil
	c.pace.moved += len(p) - len(rest)
	c.s.add(bytesWritten, len(p)-len(rest))
	if c.err != nil {
		return nil
	}
	return rest
}

func (c *conn) writeReady(fd uintptr) bool {
	n, err := writeSocket(fd, c.unsent)
	if c.unsent = c.unsent[n:]; err != nil && !errors.Is(err, syscall.EAGAIN) && !errors.Is(err, syscall.EINTR) {
		c.fail(err)
	}
	return true
}

// writeRecords writes through TLS, which does not survive a write that times
// out. So it starts a record only when the socket has room for it.
func (c *conn) writeRecords() {
	const record = 16 << 10
	_ = c.nc.SetWriteDeadline(time.Now().Add(c.s.cfg.SlowTimeout))
	for ready := true; len(c.unsent) > 0 && c.err == nil; {
		if c.socket != nil {
			c.fail(c.socket.Control(func(fd uintptr) { ready = writable(fd) }))
		}
		if !ready {
			break
		}
		n, err := c.nc.Write(c.unsent[:min(len(c.unsent), record)])
		c.unsent = c.unsent[n:]
		c.fail(err)
	}
	_ = c.nc.SetWriteDeadline(time.Time{})
}

// awaitWritable waits until the socket has room, or for that long.
func (c *conn) awaitWritable(wait time.Duration) {
	now := time.Now()
	if wait = min(wait, c.patience(now)); c.err != nil || c.socket == nil {
		return
	}
	_ = c.nc.SetWriteDeadline(now.Add(wait))
	// If the socket has failed, the next write says so.
	_ = c.socket.Write(writable)
	_ = c.nc.SetWriteDeadline(time.Time{})
}

func writable(fd uintptr) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, 0)
		if !errors.Is(err, unix.EINTR) {
			return n != 0
		}
	}
}
