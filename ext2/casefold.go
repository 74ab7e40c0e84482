package ext2

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// foldCase gives the form in which a casefold directory hashes and compares a name.
func foldCase(name string) string {
	switch {
	case !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }):
		return strings.ToLower(name)
	case !utf8.ValidString(name):
		return name
	}
	return norm.NFD.String(cases.Fold().String(norm.NFD.String(name)))
}

// searchFolded finds a name in a casefold directory. The volume's version of Unicode is not ours,
// and may fold some names otherwise. So the index is only a short cut, and exact bytes come first.
func (d *directory) searchFolded(name string) (inodeNumber, error) {
	exact, folded := wanted{name: name}, foldCase(name)
	if d.indexed() {
		if n, err := d.searchIndex(folded, &exact); n != 0 || err != nil && !isLoss(err) {
			return n, err
		}
	}
	if n, _ := d.searchAll(&exact); n != 0 {
		return n, nil
	}
	return d.searchAll(&wanted{name: name, folded: folded})
}
