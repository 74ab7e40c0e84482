//go:build race

package rpc

import "syscall"

// The race detector orders a read after earlier writes only if both go through package syscall. Without
// these empty ones, a program that serves and calls in one process would be told of races that are none.

func noteRead(fd uintptr) { _, _ = syscall.Read(int(fd), nil) }

func noteWrite(fd uintptr) { _, _ = syscall.Write(int(fd), nil) }
