// Package walk bounds the walks of an untrusted volume's linked structures. A walk that goes too far fails
// with a [*volume.CorruptError], and takes no memory for that.
package walk

import (
	"fmt"

	"github.com/imgnfs/imgnfs/volume"
)

// Chain bounds one walk along links, such as a B-tree's leaves or a file's continuation records.
type Chain struct {
	// Structure names it in errors.
	Structure string
	// MaxLength is the most links that a sound one can have, such as the volume's count of nodes.
	MaxLength int64

	length int64
	// saved was the address when the length was last a power of two (Brent's algorithm).
	saved uint64
}

// Step is called before each node is read. It finds a loop within three times the count of distinct nodes.
func (c *Chain) Step(address uint64) error {
	switch c.length++; {
	case c.length > 1 && address == c.saved:
		return &volume.CorruptError{Structure: c.Structure, Problem: "it loops"}
	case c.length > c.MaxLength:
		return &volume.CorruptError{Structure: c.Structure, Problem: fmt.Sprintf("it has more than %d links", c.MaxLength)}
	case c.length&(c.length-1) == 0:
		c.saved = address
	}
	return nil
}

// Tree bounds one descent or traversal. A depth alone would not: nodes that share a child make the count
// of paths grow exponentially.
type Tree struct {
	// Structure names it in errors.
	Structure string
	// MaxDepth counts the root as 1, and MaxNodes is the most that a sound one can have.
	MaxDepth int
	MaxNodes int64

	visited int64
}

// Visit is called before each node is read.
func (t *Tree) Visit(depth int) error {
	switch t.visited++; {
	case depth > t.MaxDepth:
		return &volume.CorruptError{Structure: t.Structure, Problem: fmt.Sprintf("it is more than %d levels deep", t.MaxDepth)}
	case t.visited > t.MaxNodes:
		return &volume.CorruptError{Structure: t.Structure, Problem: fmt.Sprintf("it leads to more than %d nodes", t.MaxNodes)}
	}
	return nil
}
