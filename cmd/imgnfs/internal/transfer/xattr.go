package transfer

import (
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

func isACL(name string) bool { return name == volume.XattrAccessACL || name == volume.XattrDefaultACL }

// inOrder puts the access ACL last. It sets the mode, which may then forbid adding the others.
func inOrder(attributes []hostfs.Attribute) []hostfs.Attribute {
	if i := slices.IndexFunc(attributes, func(a hostfs.Attribute) bool { return a.Name == volume.XattrAccessACL }); i >= 0 {
		last := len(attributes) - 1
		attributes[i], attributes[last] = attributes[last], attributes[i]
	}
	return attributes
}

// keepAttributes sets each attribute. As with cp, only the loss of an ACL is a failure: without it, the group
// has all the rights of its mask.
func keepAttributes(attributes []hostfs.Attribute, set func(hostfs.Attribute) error, lose func(what string, err error)) (failure error) {
	for _, a := range inOrder(attributes) {
		if err := set(a); err != nil && isACL(a.Name) {
			failure = fmt.Errorf("copied without its ACL: %w", err)
		} else if err != nil {
			lose("the attribute "+a.Name, err)
		}
	}
	return failure
}
