// Package store reaches objects that live elsewhere: in a folder, on a web server or in an S3 bucket.
//
// [Parse] reads a location and [Open] makes a [Store] of it, which tries each call once, notices stalls and
// counts its traffic. [WithRetries] adds back-off. No error, and no String method, shows a secret.
package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"time"
)

// Store holds named objects, and is safe for concurrent use. A name is a relative path with slashes.
// In Get, the empty name means the object that the location itself names.
type Store interface {
	// Get begins to read an object. A range that passes the object's end is cut short.
	Get(ctx context.Context, name string, part Range) (*Object, error)
	// Put replaces an object atomically, and returns once it is durable.
	Put(ctx context.Context, name string, data []byte) error
	// List visits the objects whose names begin with prefix, in any order, until visit fails.
	List(ctx context.Context, prefix string, visit func(Entry) error) error
	// Delete succeeds also if there is no such object.
	Delete(ctx context.Context, name string) error
}

// Range is a part of an object. Its zero value is all of it.
type Range struct {
	Offset int64
	Length int64    // 0 means up to the end
	Of     *Version // if set, any other version gives [ErrChanged]
}

// Object is an answer to Get, and must be closed. If its bytes end early, Read fails with [ErrUnavailable].
type Object struct {
	io.ReadCloser
	Version Version
	// IgnoredRange says that a web server sends the whole object, though a part was asked for.
	IgnoredRange bool
	// IsFresh says that a web server answers in the second in which the object was modified.
	IsFresh bool
}

// Entry describes an object in a listing.
type Entry struct {
	Name     string
	Size     int64
	Modified time.Time
}

// Options adjust [Open]. The zero value is the default.
type Options struct {
	// StallTimeout is how long a transfer may make no progress. The default is 20 seconds.
	StallTimeout time.Duration
	// Dial replaces the way that connections are made.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// Open touches no network. For S3 it reads the user's keys, and signs requests to whatever endpoint the
// location names: ask [Location.EndpointIsConfigured] first if the location came out of a file.
func Open(location Location, options Options) (s Store, err error) {
	switch location.Kind {
	case Web:
		s = &web{location: location, transport: newTransport(options)}
	case S3:
		if s, err = openBucket(location, newTransport(options)); err != nil {
			return nil, fmt.Errorf("%v: %w", location, err)
		}
	default:
		s = folder(location.Path)
	}
	return metered{s, countersOf(location.Label())}, nil
}

// ReadAll returns a whole object, or [ErrTooLarge] if it has more than limit bytes.
func ReadAll(ctx context.Context, s Store, name string, limit int64) ([]byte, error) {
	object, err := s.Get(ctx, name, Range{})
	if err != nil {
		return nil, err
	}
	defer object.Close()
	size := object.Version.Size
	if size > limit {
		return nil, ErrTooLarge
	}
	if size >= 0 {
		data := make([]byte, size)
		if _, err := io.ReadFull(object, data); err != nil {
			return nil, err
		}
		return data, nil
	}
	data, err := io.ReadAll(io.LimitReader(object, limit+1))
	if err == nil && int64(len(data)) > limit {
		return nil, ErrTooLarge
	}
	return data, err
}

func checkName(name string) error {
	if !fs.ValidPath(name) || name == "." {
		return fmt.Errorf("%q is not the name of an object", name)
	}
	return nil
}

// within returns how many bytes of an object of that size the range holds.
func (r Range) within(size int64) int64 {
	rest := max(size-r.Offset, 0)
	if r.Length > 0 {
		return min(rest, r.Length)
	}
	return rest
}

// exactBody gives a known number of bytes, or fails.
type exactBody struct {
	io.ReadCloser
	left int64
}

func (b *exactBody) Read(p []byte) (int, error) {
	if b.left == 0 {
		return 0, io.EOF
	}
	n, err := b.ReadCloser.Read(p[:min(int64(len(p)), b.left)])
	if b.left -= int64(n); errors.Is(err, io.EOF) && b.left > 0 {
		err = failure(ErrUnavailable, "the answer ended %d bytes early", b.left)
	}
	return n, err
}
