// Package volumetest is the conformance suite that every engine must pass.
//
// Make an image of a [Tree] with an independent tool, then hand both to [Run].
package volumetest

import (
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/volume"
)

// Run checks that a volume holds exactly the tree, and keeps the contract of [volume.Volume].
// Each call of open must open the same image afresh. A lost+found in the root is ignored.
func Run(t *testing.T, open func(testing.TB) volume.Volume, tree Tree) {
	t.Helper()
	checks := []struct {
		name string
		run  func(suite)
	}{
		{"Attributes", suite.attributes},
		{"Contents", suite.contents},
		{"Extents", suite.extents},
		{"Listings", suite.listings},
		{"ListingsResume", suite.listingsResume},
		{"Parents", suite.parents},
		{"Case", suite.letterCase},
		{"Refusals", suite.refusals},
		{"StaleRefs", suite.staleRefs},
		{"RefsOutliveReopening", suite.refsOutliveReopening},
		{"ParallelReaders", suite.parallelReaders},
		{"Usage", suite.usage},
	}
	for _, check := range checks {
		t.Run(check.name, func(t *testing.T) { check.run(suite{t, open(t), open, tree}) })
	}
}

// Find looks up a slash-separated path from the root, following no links, and fails the test if it
// is not there.
func Find(t testing.TB, v volume.Volume, path string) volume.Attr {
	t.Helper()
	attr := volume.Attr{Ref: v.Root()}
	for name := range strings.SplitSeq(path, "/") {
		var err error
		if attr, err = v.Lookup(attr.Ref, name); err != nil {
			t.Fatalf("looking up %q of %q: %v", name, path, err)
		}
	}
	return attr
}

type suite struct {
	*testing.T
	volume volume.Volume
	open   func(testing.TB) volume.Volume
	tree   Tree
}

func (s suite) find(path string) volume.Attr {
	s.Helper()
	return Find(s, s.volume, path)
}
