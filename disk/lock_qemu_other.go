//go:build !linux

package disk

import "os"

// QEMU locks images by default only where the system has Linux's open-file-description locks.

func lockAgainstQEMU(*os.File, lockKind) error { return nil }

func qemuIsWriting(*os.File) bool { return false }
