//go:build !linux

package blockdev

import "os"

// ReadAhead does nothing here.
func ReadAhead(*os.File, int64, int64) {}

func widenReadAhead(*os.File) {}
