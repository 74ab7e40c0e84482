//go:build !linux

package writeback

import "os"

// WritesReport is true only of Linux's NFS client.
func WritesReport(*os.File) bool { return false }

func isNoSpace(error) bool { return false }

// FlushData makes a file's contents durable.
func FlushData(file *os.File) error { return file.Sync() }

// Start does nothing here.
func Start(*os.File) {}

// DropCached does nothing here.
func DropCached(*os.File) {}
