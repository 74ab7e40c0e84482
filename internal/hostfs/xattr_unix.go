//go:build linux || darwin

package hostfs

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"
)

// ReadAttributes returns the extended attributes that this user may see, of a link itself. On an error
// it still returns those that it could read.
func ReadAttributes(path string) (all []Attribute, failure error) {
	names, err := sized(func(p []byte) (int, error) { return unix.Llistxattr(path, p) })
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	}
	failure = err
	for name := range strings.FieldsFuncSeq(string(names), func(r rune) bool { return r == 0 }) {
		if value, err := sized(func(p []byte) (int, error) { return unix.Lgetxattr(path, name, p) }); err != nil {
			failure = err
		} else {
			all = append(all, Attribute{name, value})
		}
	}
	return all, failure
}

// sized asks how much there is, and then for that.
func sized(get func([]byte) (int, error)) ([]byte, error) {
	size, err := get(nil)
	if err != nil || size == 0 {
		return nil, err
	}
	p := make([]byte, size)
	if size, err = get(p); err != nil {
		return nil, err
	}
	return p[:size], nil
}

// Attributes is [ReadAttributes] for a node that has a name.
func (n Node) Attributes() ([]Attribute, error) { return ReadAttributes(n.path()) }

// SetAttribute adds or changes an extended attribute.
func (n Node) SetAttribute(a Attribute) error {
	if n.file != nil {
		return unix.Fsetxattr(int(n.file.Fd()), a.Name, a.Value, 0)
	}
	return unix.Lsetxattr(n.path(), a.Name, a.Value, 0)
}

// DropAttribute removes an extended attribute, if it is there and may be removed.
func (n Node) DropAttribute(name string) {
	if n.file != nil {
		_ = unix.Fremovexattr(int(n.file.Fd()), name)
	} else {
		_ = unix.Lremovexattr(n.path(), name)
	}
}
