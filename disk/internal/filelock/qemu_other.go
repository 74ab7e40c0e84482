//go:build !linux

package filelock

import "os"

// QEMU locks images by default only where the system has Linux's open-file-description locks.

func lockAgainstQEMU(*os.File, Kind) error { return nil }

// QEMUIsWriting reports whether QEMU has the file open for writing.
func QEMUIsWriting(*os.File) bool { return false }
