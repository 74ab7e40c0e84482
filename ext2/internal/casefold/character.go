package casefold

import (
	"sync/atomic"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/unicode/rangetable"
)

// character is what folding needs to know of a code point.
type character struct {
	// parts is what it folds to.
	parts []rune
	// class is its canonical combining class, which is zero for all but marks.
	class uint8
}

const pageSize = 128

// pages describes code points, as far as names have needed them.
var pages [(unicode.MaxRune + 1) / pageSize]atomic.Pointer[[pageSize]character]

func characterOf(r rune) *character {
	slot := &pages[r/pageSize]
	page := slot.Load()
	if page == nil {
		page = new([pageSize]character)
		for i := range page {
			page[i] = describe(r - r%pageSize + rune(i))
		}
		slot.Store(page)
	}
	return &page[r%pageSize]
}

// assigned leaves out U+32FF, all that 12.1 added, which folds to itself either way.
var assigned = rangetable.Assigned("12.0.0")

// describe may use later tables, since Unicode never changes how an assigned character decomposes or folds.
func describe(r rune) character {
	switch {
	case unicode.Is(ignorable, r):
		return character{}
	case !unicode.Is(assigned, r):
		return character{parts: []rune{r}}
	case unicode.Is(unicode.Cherokee, r):
		// This script alone folds to capitals (CaseFolding.txt), which package cases does not keep to.
		return character{parts: []rune{unicode.ToUpper(r)}}
	}
	folded := norm.NFD.String(cases.Fold().String(norm.NFD.String(string(r))))
	return character{[]rune(folded), norm.NFD.PropertiesString(string(r)).CCC()}
}

// ignorable is Unicode 12.1's Default_Ignorable_Code_Point, which includes some that are unassigned.
var ignorable = &unicode.RangeTable{
	R16: []unicode.Range16{
		{Lo: 0x00AD, Hi: 0x00AD, Stride: 1},
		{Lo: 0x034F, Hi: 0x034F, Stride: 1},
		{Lo: 0x061C, Hi: 0x061C, Stride: 1},
		{Lo: 0x115F, Hi: 0x1160, Stride: 1},
		{Lo: 0x17B4, Hi: 0x17B5, Stride: 1},
		{Lo: 0x180B, Hi: 0x180E, Stride: 1},
		{Lo: 0x200B, Hi: 0x200F, Stride: 1},
		{Lo: 0x202A, Hi: 0x202E, Stride: 1},
		{Lo: 0x2060, Hi: 0x206F, Stride: 1},
		{Lo: 0x3164, Hi: 0x3164, Stride: 1},
		{Lo: 0xFE00, Hi: 0xFE0F, Stride: 1},
		{Lo: 0xFEFF, Hi: 0xFEFF, Stride: 1},
		{Lo: 0xFFA0, Hi: 0xFFA0, Stride: 1},
		{Lo: 0xFFF0, Hi: 0xFFF8, Stride: 1},
	},
	R32: []unicode.Range32{
		{Lo: 0x1BCA0, Hi: 0x1BCA3, Stride: 1},
		{Lo: 0x1D173, Hi: 0x1D17A, Stride: 1},
		{Lo: 0xE0000, Hi: 0xE0FFF, Stride: 1},
	},
	LatinOffset: 1,
}
