package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
)

// Error is an ordinary refusal: the volume is sound, and the request does not fit it.
type Error uint8

// The refusals.
const (
	ErrNotExist Error = iota + 1
	ErrNotDir
	ErrIsDir
	ErrInvalid
	ErrNameTooLong
	ErrStale
	ErrAccess
	ErrReadOnly
	ErrLinkLoop
	ErrExist
	ErrNotEmpty
	ErrNoSpace
	ErrTooBig
	ErrTooManyLinks
	ErrPermission
	ErrUnsupported
	ErrCrossVolume
	// ErrUnrecognised is an engine's answer to a region that does not hold its format.
	ErrUnrecognised
	// ErrNoXattr means that a node has no extended attribute of that name.
	ErrNoXattr
	// ErrQuota means that a user, group or project has reached a limit that the volume keeps.
	ErrQuota
)

// refusals has each one's text, and its counterparts in the standard library.
var refusals = [...]struct {
	text     string
	matching []error
}{
	ErrNotExist:     {"no such file or directory", []error{syscall.ENOENT, fs.ErrNotExist}},
	ErrNotDir:       {"not a directory", []error{syscall.ENOTDIR}},
	ErrIsDir:        {"is a directory", []error{syscall.EISDIR}},
	ErrInvalid:      {"invalid argument", []error{syscall.EINVAL, fs.ErrInvalid}},
	ErrNameTooLong:  {"name too long", []error{syscall.ENAMETOOLONG}},
	ErrStale:        {"stale file handle", []error{syscall.ESTALE}},
	ErrAccess:       {"permission denied", []error{syscall.EACCES, fs.ErrPermission}},
	ErrReadOnly:     {"read-only file system", []error{syscall.EROFS}},
	ErrLinkLoop:     {"too many levels of symbolic links", []error{syscall.ELOOP}},
	ErrExist:        {"file exists", []error{syscall.EEXIST, fs.ErrExist}},
	ErrNotEmpty:     {"directory not empty", []error{syscall.ENOTEMPTY, fs.ErrExist}},
	ErrNoSpace:      {"no space left on the volume", []error{syscall.ENOSPC}},
	ErrTooBig:       {"file too large", []error{syscall.EFBIG}},
	ErrTooManyLinks: {"too many links", []error{syscall.EMLINK}},
	ErrPermission:   {"operation not permitted", []error{syscall.EPERM, fs.ErrPermission}},
	ErrUnsupported:  {"this file system cannot store that", []error{errors.ErrUnsupported}},
	ErrCrossVolume:  {"not on the same volume", []error{syscall.EXDEV}},
	ErrUnrecognised: {text: "no known file system"},
	ErrQuota:        {"disk quota exceeded", []error{syscall.EDQUOT}},
	ErrNoXattr:      {text: "no such attribute"},
}

func (e Error) Error() string {
	if int(e) < len(refusals) && e != 0 {
		return refusals[e].text
	}
	return fmt.Sprintf("volume error %d", uint8(e))
}

// Is makes a refusal match what package os would give, such as [fs.ErrNotExist] and [syscall.ENOENT].
func (e Error) Is(target error) bool {
	return int(e) < len(refusals) && slices.Contains(refusals[e].matching, target)
}

// CorruptError reports damage in the image, as opposed to a failure to read it.
type CorruptError struct {
	// Structure names what is damaged, such as "inode 12".
	Structure string
	// Problem says how, such as "wrong checksum".
	Problem string
}

func (e *CorruptError) Error() string { return e.Structure + " is damaged: " + e.Problem }

// UnsupportedError reports a format, or a feature of one, that is known and cannot be read.
type UnsupportedError struct {
	// What names it, such as "NTFS" or "the ext4 feature compression".
	What string
}

func (e *UnsupportedError) Error() string { return e.What + " is not supported" }
