package xlog

import (
	"encoding/binary"
	"reflect"
	"testing"

	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestOnlyIntentsThatAreLeftAndThatShowCount(t *testing.T) {
	r := replay{intents: map[intentID]intent{}}
	for _, logged := range []struct {
		kind itemType
		// words follow the type and size, and start with the id.
		words []uint64
	}{
		{exchangeIntent, []uint64{1, 100, 101}},
		{exchangeDone, []uint64{1}},
		{exchangeIntent, []uint64{1, 103, 102}},
		{remapDone, []uint64{1}},
		{attrIntent, []uint64{2, 104, 0, 0}},
		{attrIntent, []uint64{3, 105, 0, uint64(layout.AttrParent) << 32}},
		{remapIntent, []uint64{5, 106, 70, 8, 3 | remapUnmaps<<32}},
		{remapIntent, []uint64{4, 106, 90, 8, 3 | (1|remapUnwritten)<<32}},
	} {
		format, err := binary.Append(make([]byte, 8), binary.LittleEndian, logged.words)
		testenv.Check(t, err)
		testenv.Check(t, r.applyToInodes(item{transaction: &transaction{order: binary.LittleEndian}, kind: logged.kind, format: format}))
	}
	remaps, interrupted := r.unfinished()
	want := map[layout.InodeNumber][]Remap{106: {
		{layout.Extent{First: 8, Count: 3, Start: 70}, true},
		{layout.Extent{First: 8, Count: 3, Start: 90, Unwritten: true}, false},
	}}
	if !reflect.DeepEqual(remaps, want) || !reflect.DeepEqual(interrupted, []layout.InodeNumber{102, 103, 104}) {
		t.Errorf("got %v and %v", remaps, interrupted)
	}
}
