package hfsplus_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/volume"
)

func TestNamesAreShownComposedAndFoundInAnyForm(t *testing.T) {
	for _, c := range []struct{ stored, shown, alias string }{
		{"Cafe\u0301", "Caf\u00E9", "CAFE\u0301"},
		{"\u1112\u1161\u11AB", "\uD55C", "\u1112\u1161\u11AB"},
		{"\u2126 \uF900 e\u0301", "\u2126 \uF900 \u00E9", "\u2126 \uF900 \u00C9"},
		{"=\u0338", "=\u0338", "=\u200D\u0338"},
		{"a/b", "a:b", "A:B"},
		{"nul\x00", "nul\u2400", "NUL\u2400"},
		{"\U0001F600", "\U0001F600", "\uFEFF\U0001F600"},
		{"\u10A0\u0416", "\u10A0\u0416", "\u10D0\u0436"},
		{"\u200C", "\u200C", "\u200D"},
		{"..", "\u2024\u2024", "\u2024\u2024"},
		// What macOS would not have stored.
		{"Caf\u00E9", "Caf\u00E9", "cafe\u0301"},
		{"a:b", "a:b", "A:b"},
	} {
		h := appletest.HFSPlus{BlockSize: 512}
		h.Add(file(appletest.Root, c.stored, []byte("found")))
		v := open(t, h.Build())
		if got := names(t, v, v.Root()); !slices.Equal(got, []string{c.shown}) {
			t.Errorf("%+q is listed as %+q, want %+q", c.stored, got, c.shown)
		}
		expectContents(t, v, c.shown, []byte("found"))
		expectContents(t, v, c.alias, []byte("found"))
	}
}

func TestAFolderInAnotherOrderIsServedWhole(t *testing.T) {
	for order, compare := range map[string]func(a, b string) int{
		"binary": strings.Compare, "reversed": func(a, b string) int { return strings.Compare(b, a) },
	} {
		h := appletest.HFSPlus{BlockSize: 512, Order: compare}
		stored := []string{"same", "SAME"}
		for i := range 100 {
			stored = append(stored, fmt.Sprint(string("aZ_bY"[i%5]), i))
		}
		for _, name := range stored {
			h.Add(file(appletest.Root, name, []byte(name)))
		}
		v := open(t, h.Build())
		if got := names(t, v, v.Root()); !slices.Equal(got, slices.SortedFunc(slices.Values(stored), compare)) {
			t.Errorf("%s: listed %+q", order, got)
		}
		for _, name := range stored {
			expectContents(t, v, name, []byte(name))
		}
		expectContents(t, v, "z1", []byte("Z1"))
		if _, err := v.Lookup(v.Root(), "absent"); !errors.Is(err, volume.ErrNotExist) {
			t.Errorf("%s: got %v", order, err)
		}
	}
}

func TestBothNormalFormsOfOneNameAreKeptApart(t *testing.T) {
	h, stored := appletest.HFSPlus{BlockSize: 512}, []string{"e\u0301", "\u00E9"}
	for _, name := range stored {
		h.Add(file(appletest.Root, name, []byte(name)))
	}
	v := open(t, h.Build())
	if got := names(t, v, v.Root()); !slices.Equal(got, stored) {
		t.Errorf("listed %+q", got)
	}
	for _, name := range stored {
		expectContents(t, v, name, []byte(name))
	}
}
