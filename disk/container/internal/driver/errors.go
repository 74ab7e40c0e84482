package driver

import "fmt"

// DamagedError reports a file that is corrupt or cut short.
type DamagedError struct{ Err error }

func (e *DamagedError) Error() string { return e.Err.Error() }

// Damaged says what was found, such as "an L2 table at 7".
func Damaged(format string, args ...any) error { return &DamagedError{fmt.Errorf(format, args...)} }

// UnsupportedError reports a variant of a format that is otherwise read.
type UnsupportedError struct{ Feature string }

func (e *UnsupportedError) Error() string { return e.Feature + " is not supported" }

// Unsupported names a feature that completes "it is in qcow2 format with", such as "encryption".
func Unsupported(format string, args ...any) error {
	return &UnsupportedError{fmt.Sprintf(format, args...)}
}

// MemberError reports that no single member of an archive is the image.
type MemberError struct {
	Wanted  string
	Choices []string
}

func (*MemberError) Error() string { return "no single member is the image" }
