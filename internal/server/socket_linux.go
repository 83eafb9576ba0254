package server

import (
	"syscall"
	"unsafe"
)

// The sockets never block, so these calls go round the scheduler, which would
// hand the thread's work to another during a write that takes a few microseconds.

func readSocket(fd uintptr, p []byte) (int, error)  { return transfer(syscall.SYS_READ, fd, p) }
func writeSocket(fd uintptr, p []byte) (int, error) { return transfer(syscall.SYS_WRITE, fd, p) }

func transfer(call, fd uintptr, p []byte) (int, error) {
	n, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
