package mbr

import (
	"errors"
	"fmt"
)

// ErrNoTable means that the device has no partition table, or an empty one. It may still hold a
// file system that starts at its first byte.
var ErrNoTable = errors.New("no partition table")

// GPTError means that a protective MBR announces a GPT, and neither copy of it can be used.
type GPTError struct {
	// Primary and Backup say what is wrong with each copy: damage, or the device's own error.
	Primary, Backup error
}

func (e *GPTError) Error() string {
	return fmt.Sprintf("the GPT is unusable (primary: %v; backup: %v)", e.Primary, e.Backup)
}

// Unwrap returns both causes.
func (e *GPTError) Unwrap() []error { return []error{e.Primary, e.Backup} }

// What can be wrong with one structure.
var (
	errPastEnd         = errors.New("past the end of the disk")
	errNoSignature     = errors.New("no signature")
	errLoop            = errors.New("it loops")
	errTooLong         = errors.New("it is too long")
	errHeaderSize      = errors.New("impossible header size")
	errHeaderChecksum  = errors.New("wrong header checksum")
	errMisplaced       = errors.New("the header belongs in another sector")
	errEntriesSize     = errors.New("impossible size or number of entries")
	errEntriesChecksum = errors.New("wrong checksum of the entries")
)
