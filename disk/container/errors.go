package container

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Reasons why [Open] refuses a file.
var (
	ErrNotZip = errors.New("it is not a zip or a tar, so it has no members")
	// ErrTooLarge means larger than [Options.MaxSize].
	ErrTooLarge = errors.New("it unpacks to more than the limit")
	ErrChanging = errors.New("it changed while it was being unpacked")
	// ErrNoSpace comes in a [*CacheError].
	ErrNoSpace = errors.New("there is too little free space")
	// These come in a [*BackingError].
	ErrOutsideFolder = driver.ErrOutsideFolder
	ErrWrongParent   = driver.ErrWrongParent
	ErrLongChain     = errors.New("the chain of backing files loops, or has more than 16")
)

// UnsupportedError reports a format, or a feature of one, that is known but not read.
type UnsupportedError struct {
	// What completes "it is", such as "in VMDK format".
	What string
	// Remedy says how to get a raw image out of FILE.
	Remedy string
}

func (e *UnsupportedError) Error() string { return "it is " + e.What + ", which is not supported" }

// refusal is nil for a format that is read.
func (f Format) refusal() error {
	if f.seekable() || f.packed() {
		return nil
	}
	return f.unsupported()
}

func (f Format) unsupported() error {
	return &UnsupportedError{"in " + string(f) + " format", f.remedy()}
}

// publicError gives a driver's error its format's name and remedy. Other errors stay as they are.
func (f Format) publicError(err error) error { return cmp.Or(f.fromDriver(err), err) }

// fromDriver is nil for an error that is not of package driver.
func (f Format) fromDriver(err error) error {
	if e, ok := errors.AsType[*driver.SiblingError](err); ok {
		return &BackingError{e.Name, f.publicError(e.Err), f}
	}
	if e, ok := errors.AsType[*driver.ExtentError](err); ok {
		return (*ExtentError)(e)
	}
	if e, ok := errors.AsType[*driver.DamagedError](err); ok {
		return &DamagedError{f, e.Err}
	}
	if e, ok := errors.AsType[*driver.UnsupportedError](err); ok {
		return &UnsupportedError{"in " + string(f) + " format with " + e.Feature, f.remedy()}
	}
	if e, ok := errors.AsType[*driver.MemberError](err); ok {
		return (*MemberError)(e)
	}
	return nil
}

// ReadOnlyError reports a wish to write to a container.
type ReadOnlyError struct {
	Format Format
}

func (e *ReadOnlyError) Error() string {
	return "it is in " + string(e.Format) + " format, which is never written to"
}

// DamagedError reports a container that is corrupt or cut short.
type DamagedError struct {
	Format Format
	// Err is not unwrapped: it may be [io.EOF], which a reader would take for a sound end.
	Err error
}

func (e *DamagedError) Error() string {
	return fmt.Sprintf("the %s file is damaged or cut short (%v)", e.Format, e.Err)
}

// MemberError reports that no single member of a zip or a tar is the image.
type MemberError struct {
	// Wanted is [Options.Member].
	Wanted string
	// Choices are untrusted names.
	Choices []string
}

func (e *MemberError) Error() string {
	const most = 10
	list := fmt.Sprintf("%.200q", e.Choices[:min(len(e.Choices), most)])
	if list = strings.Trim(list, "[]"); len(e.Choices) > most {
		list += fmt.Sprintf(" and %d more", len(e.Choices)-most)
	}
	if e.Wanted != "" {
		return fmt.Sprintf("the archive has no member %q, but has %s", e.Wanted, list)
	}
	return "the image in the archive could be any of " + list
}

// CacheError reports that an unpacked copy cannot be kept.
type CacheError struct {
	Cache Cache
	Err   error
}

func (e *CacheError) Error() string {
	return fmt.Sprintf("it cannot be unpacked into %s: %v", e.Cache, e.Err)
}

func (e *CacheError) Unwrap() error { return e.Err }

// BackingError reports a backing file, parent or extent that cannot be used.
type BackingError struct {
	// Name is untrusted text from the image.
	Name string
	Err  error
	// Format is that of the file which named it.
	Format Format
}

func (e *BackingError) Error() string { return fmt.Sprintf("its backing file %q: %v", e.Name, e.Err) }

func (e *BackingError) Unwrap() error { return e.Err }

// ExtentError reports a file that holds only a part of a VMDK disk.
type ExtentError struct {
	// Descriptor is the untrusted name of the file to open instead. It is empty if that is not known.
	Descriptor string
}

func (e *ExtentError) Error() string {
	if e.Descriptor == "" {
		return "it is only an extent of a VMDK disk, whose descriptor is a small .vmdk file of text"
	}
	return fmt.Sprintf("it is only an extent of a VMDK disk, whose descriptor is %q", e.Descriptor)
}
