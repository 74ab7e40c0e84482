//go:build !(linux || darwin)

package hostfs

import "errors"

// ReadAttributes finds no extended attributes on this system.
func ReadAttributes(string) ([]Attribute, error) { return nil, nil }

// Attributes is [ReadAttributes] for a node that has a name.
func (n Node) Attributes() ([]Attribute, error) { return ReadAttributes(n.path()) }

// SetAttribute would add or change an extended attribute.
func (Node) SetAttribute(Attribute) error { return errors.ErrUnsupported }

// DropAttribute has nothing to remove.
func (Node) DropAttribute(string) {}
