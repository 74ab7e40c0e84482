//go:build !linux

package disk

import "io/fs"

// These systems take the device away with its card, and do not cache a raw device.

func (f *File) insertion() (insertion, error) { return insertion{size: f.size}, nil }

func openDirect(file *File, _ lockKind) (directIO, error) { return file, nil }

func serialOf(fs.FileInfo, insertion) string { return "" }

func meansNoCard(error) bool { return false }
