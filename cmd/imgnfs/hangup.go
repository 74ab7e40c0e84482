package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// untilHangUp also ends a context when the terminal closes or the reader of the output leaves, so that
// work which leaves something behind can stop in order. It respects nohup.
func untilHangUp(ctx context.Context) (context.Context, context.CancelFunc) {
	signals := []os.Signal{syscall.SIGPIPE}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	return signal.NotifyContext(ctx, signals...)
}
