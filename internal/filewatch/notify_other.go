//go:build !linux

package filewatch

type notifier struct{}

func newNotifier(uintptr) *notifier { return nil }

func (*notifier) read() events { return 0 }

func (*notifier) close() {}

func (*notifier) isOpenElsewhere() bool { return true }

func (*notifier) hasNews() bool { return false }

func (*notifier) holdsOnlyOurWrites() bool { return true }
