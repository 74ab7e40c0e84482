package casefold

import "testing"

// The forms are those that libext2fs gives.
func TestForms(t *testing.T) {
	for _, c := range []struct{ what, name, want string }{
		{"ASCII", "ReadMe.TXT", "readme.txt"},
		{"full folding", "Stra\u00DFe\uFB01", "strassefi"},
		{"decomposition", "K\u00D6LN", "ko\u0308ln"},
		{"Hangul", "\uD55C", "\u1112\u1161\u11AB"},
		{"Cherokee", "\u13A0\uAB70", "\u13A0\u13A0"},
		{"the order of marks", "\u00C9\u0323", "e\u0323\u0301"},
		{"a mark that folds to a letter", "\u0345\u0301", "\u03B9\u0301"},
		{"ignorable characters", "\u2764\uFE0F\u00AD\u2065", "\u2764"},
		{"marks around an ignorable character", "a\u0301\u200D\u0323", "a\u0301\u0323"},
		{"a capital of Unicode 14", "\u2C2F", "\u2C2F"},
		{"a mark of Unicode 13", "a\u0301\u1ABF", "a\u0301\u1ABF"},
		{"a character cut short", "Caf\xE9", "Caf\xE9"},
		{"a surrogate", "A\xED\xA0\x80", "A\xED\xA0\x80"},
		{"a stray byte first", "\xA9A", "\xA9A"},
		{"a stray byte later", "25\xB0C", "25\xB0c"},
		{"a stray byte among marks", "\u00C9\xA9", "e\xA9\u0301\xA9"},
	} {
		if got := string(Append([]byte("Kept"), []byte(c.name))); got != "Kept"+c.want {
			t.Errorf("%s: %+q gives %+q, want %+q", c.what, c.name, got, "Kept"+c.want)
		}
	}
}
