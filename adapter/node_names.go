package adapter

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxNameBytes is the limit of NFSv2, and of Linux, which gives up on a whole listing past it.
	maxNameBytes = 255
	// maxAskedBytes is more than any stored name needs in either normal form.
	maxAskedBytes = 4096
	// maxKeptExtension is the longest extension that a shortened name keeps.
	maxKeptExtension = 16
)

func isDot(name string) bool { return name == "." || name == ".." }

func usableName(name string) bool {
	return name != "" && strings.IndexByte(name, '/') < 0 && strings.IndexByte(name, 0) < 0
}

// shownName shortens a name that clients cannot take. FAT's 255 characters may need 765 bytes.
func shownName(stored string) string {
	if len(stored) <= maxNameBytes {
		return stored
	}
	digest := sha256.Sum256([]byte(stored))
	tail := fmt.Sprintf("~%x", digest[:6])
	if extension := path.Ext(stored); len(extension) <= maxKeptExtension {
		tail += extension
	}
	cut := maxNameBytes - len(tail)
	for cut > 0 && !utf8.RuneStart(stored[cut]) {
		cut--
	}
	return stored[:cut] + tail
}

func looksShortened(name string) bool {
	return len(name) > maxNameBytes-utf8.UTFMax && strings.Contains(name, "~")
}

// findStored finds the entry of a directory that a client means by a name.
func (n Node) findStored(v volume.Volume, caller *Caller, name string) (stored string, attr volume.Attr, err error) {
	if !usableName(name) {
		return name, attr, volume.ErrNotExist
	}
	if len(name) > maxAskedBytes {
		return "", attr, volume.ErrNameTooLong
	}
	attr, err = v.Lookup(n.Attr.Ref, name)
	if !errors.Is(err, volume.ErrNotExist) && !errors.Is(err, volume.ErrNameTooLong) {
		return name, attr, err
	}
	found := 0
	for _, other := range n.equivalents(v, caller, name) {
		switch otherAttr, otherErr := v.Lookup(n.Attr.Ref, other); {
		case otherErr == nil:
			stored, attr = other, otherAttr
			found++
		case !errors.Is(otherErr, volume.ErrNotExist) && !errors.Is(otherErr, volume.ErrNameTooLong):
			return "", attr, otherErr
		}
	}
	if found != 1 {
		return name, volume.Attr{}, err
	}
	return stored, attr, nil
}

// equivalents lists the other stored names that a name may stand for: one that is shown shortened and, if
// the caller asks, its other normal forms.
func (n Node) equivalents(v volume.Volume, caller *Caller, name string) []string {
	var others []string
	isSpelled := func(shown string) bool { return shown == name }
	if caller.Normalize {
		composed, decomposed := norm.NFC.String(name), norm.NFD.String(name)
		if composed != name {
			others = append(others, composed)
		}
		if decomposed != name && decomposed != composed {
			others = append(others, decomposed)
		}
		isSpelled = func(shown string) bool { return norm.NFC.String(shown) == composed }
	}
	if looksShortened(name) || slices.ContainsFunc(others, looksShortened) {
		// A listing that fails has no more candidates, and the lookup has met the same fault.
		_ = v.List(n.Attr.Ref, 0, volume.NamesOnly, func(e *volume.Entry) bool {
			if len(e.Name) > maxNameBytes && isSpelled(shownName(e.Name)) {
				others = append(others, e.Name)
			}
			return true
		})
	}
	return others
}
