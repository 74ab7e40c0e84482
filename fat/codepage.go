package fat

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
)

// CodePage is the number of an OEM code page, such as 850. Zero means 437.
type CodePage int

const defaultCodePage CodePage = 437

var encodings = map[CodePage]encoding.Encoding{
	437:  charmap.CodePage437,
	850:  charmap.CodePage850,
	852:  charmap.CodePage852,
	855:  charmap.CodePage855,
	858:  charmap.CodePage858,
	860:  charmap.CodePage860,
	862:  charmap.CodePage862,
	863:  charmap.CodePage863,
	865:  charmap.CodePage865,
	866:  charmap.CodePage866,
	874:  charmap.Windows874,
	932:  japanese.ShiftJIS,
	936:  simplifiedchinese.GBK,
	949:  korean.EUCKR,
	950:  traditionalchinese.Big5,
	1258: charmap.Windows1258,
}

// Check fails for a code page that is not supported, and lists those that are.
func (p CodePage) Check() error {
	_, err := p.charset()
	return err
}

func (p CodePage) charset() (charset, error) {
	if e, ok := encodings[cmp.Or(p, defaultCodePage)]; ok {
		_, singleByte := e.(*charmap.Charmap)
		return charset{e, singleByte}, nil
	}
	var supported []string
	for _, page := range slices.Sorted(maps.Keys(encodings)) {
		supported = append(supported, strconv.Itoa(int(page)))
	}
	return charset{}, fmt.Errorf("code page %d is not supported: use one of %s", p, strings.Join(supported, ", "))
}

// charset turns the bytes of short names and labels into text.
type charset struct {
	encoding   encoding.Encoding
	singleByte bool
}

// decode drops a field's padding. What the code page does not define becomes U+FFFD.
func (c charset) decode(field []byte) string {
	field = bytes.TrimRight(field, " \x00")
	if !slices.ContainsFunc(field, func(b byte) bool { return b >= utf8.RuneSelf }) {
		return string(field)
	}
	text, err := c.encoding.NewDecoder().String(string(field))
	if err != nil {
		return string(utf8.RuneError)
	}
	return text
}

// lower applies a lower-case flag, which leaves double-byte letters alone.
func (c charset) lower(text string) string {
	return strings.Map(func(r rune) rune {
		if c.singleByte || r < utf8.RuneSelf {
			return unicode.ToLower(r)
		}
		return r
	}, text)
}

// alias returns an entry's short name as it is shown.
func (c charset) alias(e *entry) string {
	name := e.name().unescaped()
	base, extension := c.decode(name[:baseLength]), c.decode(name[baseLength:])
	if e.caseFlags()&lowerBase != 0 {
		base = c.lower(base)
	}
	if e.caseFlags()&lowerExtension != 0 {
		extension = c.lower(extension)
	}
	if extension == "" {
		return base
	}
	return base + "." + extension
}
