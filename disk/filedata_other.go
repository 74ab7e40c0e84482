//go:build !linux

package disk

func (*File) startFlush() {}
