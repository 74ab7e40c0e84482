package exportsfile_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/imgnfs/imgnfs/server/exportsfile"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// oneHost knows only builder.
type oneHost struct{}

func (oneHost) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	if host != "builder" {
		return nil, errors.New("no such host")
	}
	return []netip.Addr{netip.MustParseAddr("::ffff:10.0.0.7"), netip.MustParseAddr("fd00::7")}, nil
}

func parse(t *testing.T, content string) ([]exportsfile.Export, error) {
	return exportsfile.Parse(t.Context(), []byte(content), "/srv", oneHost{})
}

func describe(t *testing.T, content string) string {
	t.Helper()
	exports, err := parse(t, content)
	if err != nil {
		return err.Error()
	}
	var text strings.Builder
	for _, e := range exports {
		fmt.Fprintf(&text, "%s=%s", e.Name, e.Image)
		if o := e.Options; o != (exportsfile.Options{}) {
			fmt.Fprintf(&text, " {%d %v %v %s %d %v}", o.CodePage, o.Location, o.Force, o.Overlay, o.Offset, o.Removable)
		}
		for _, rule := range e.Rules {
			fmt.Fprintf(&text, " %v:%s", rule.Clients, map[bool]string{true: "ro", false: "rw"}[rule.ReadOnly])
			if rule.NoRootSquash {
				text.WriteString("+root")
			}
		}
		text.WriteString(";")
	}
	return strings.ReplaceAll(filepath.ToSlash(text.String()), "invalid Prefix", "*")
}

const sample = `# Die Bühne
"café 1.img"	10.0.0.0/8 \
	builder(rw,no_root_squash)   # the only writer
card=/dev/sdb -rw,codepage=850 10.0.0.1 10.0.0.2(ro)
`

func TestEveryWayToSaveAFileReadsAlike(t *testing.T) {
	const want = "café 1=/srv/café 1.img 10.0.0.0/8:ro 10.0.0.7/32:rw+root fd00::7/128:rw+root;" +
		"card=/dev/sdb {850 UTC false  0 false} 10.0.0.1/32:rw 10.0.0.2/32:ro;"
	for _, ending := range []string{"\n", "\r\n", "\r", "\r\r\n", " \t\n", "\u00a0\n"} {
		for _, code := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		} {
			content, err := code.NewEncoder().String(strings.ReplaceAll(sample, "\n", ending))
			testenv.Check(t, err)
			if got := describe(t, content); got != want {
				t.Errorf("%v with %q: got %s", code, ending, got)
			}
		}
	}
}

func TestSyntax(t *testing.T) {
	for content, want := range map[string]string{
		"":                                     "",
		"# caf\xe9 \\\na.img *\x1a":            "a=/srv/a.img *:ro;",
		`my\040disk\043(1).img *(rw)#note`:     "my disk#(1)=/srv/my disk#(1).img *:rw;",
		`"a=my disk.img" *`:                    "a=/srv/my disk.img *:ro;",
		`/a="../my disk.img" * \`:              "a=/my disk.img *:ro;",
		"./a=b.img *":                          "a=b=/srv/a=b.img *:ro;",
		"a.img *(name=b)":                      "b=/srv/a.img *:ro;",
		"a.img *(ro, \\\n  no_root_squash)":    "a=/srv/a.img *:ro+root;",
		"a.img ::1 -rw ::2 -ro ::3":            "a=/srv/a.img ::1/128:ro ::2/128:rw ::3/128:ro;",
		"a.img ::1\na.img ::2(rw) ::1":         "a=/srv/a.img ::1/128:ro ::2/128:rw;",
		"a=x.img *\n\uFEFFb=x.img *":           "a=/srv/x.img *:ro;b=/srv/x.img *:ro;",
		"a.img ::1(offset=1M) *(offset=2048s)": "a=/srv/a.img {0 UTC false  1048576 false} ::1/128:ro *:ro;",
		`a.img *(rw,overlay="a, (b).cow",force,removable,timezone=+05:30,offset=0x200)`: "a=/srv/a.img {0 +05:30 true /srv/a, (b).cow 512 true} *:rw;",
		"a=x *(rw,overlay=a)\nb=x *(rw,overlay=b)":                                      "a=/srv/x {0 UTC false /srv/a 0 false} *:rw;b=/srv/x {0 UTC false /srv/b 0 false} *:rw;",
	} {
		if got := describe(t, content); got != want {
			t.Errorf("%q: got %s, want %s", content, got, want)
		}
	}
}

// faults are each on their last line.
var faults = map[string]string{
	"a.img 10.0.0.1 (rw)":         "open the export to everyone",
	"a.img 10.0.0.1\\\n(rw)":      "open the export to everyone",
	"a.img (rw)":                  "*(options)",
	"# one\n\na.img":              "has no clients",
	"a.img ::1\n  ::2(rw)":        "must end with \\",
	"a.img ::1 -rw":               "followed by no client",
	"a.img ::1 rw,sync":           "is an option",
	"a.img \\\n ::1(rx)":          `unknown option "rx"`,
	"a.img -rx ::1":               "codepage=",
	"a.img ::1(rw":                `end with ")"`,
	"a.img ::1(rw),::2(ro)":       "space between clients",
	`"a.img ::1`:                  "not closed",
	"“a b.img” ::1":               "not a quote",
	"'a b.img' ::1":               "not a quote",
	"caf\xe9.img ::1":             "not UTF-8",
	"my disk.img ::1":             "in quotes",
	"my disks/a.img ::1":          "in quotes",
	"~/a.img ::1":                 "not expanded",
	"a= ::1":                      "not a path",
	"=a.img ::1":                  "printable text",
	`a\033.img ::1`:               "printable text",
	"a.img *.lab":                 "wildcard",
	"a.img @lab":                  "netgroup",
	"a.img ::1 \\\n tester":       `"tester" has no address`,
	"a.img *(codepage=1)":         "codepage:",
	"a.img *(codepage)":           "needs a value",
	"a.img *(force=no)":           "takes no value",
	"a.img *(timezone=Mars)":      "not a time zone",
	"a.img *(offset=1MB)":         "not a size",
	"a.img *(offset=9999999999T)": "not a size",
	"a=x.img *(name=b)":           "conflicts",
	"a.img ::1(codepage=850)\na.img ::2(codepage=437)": `conflicts with "850" on line 1`,
	"a.img ::1(rw) ::1(ro)":                            "list it once",
	"a.img *\nold/a.img *":                             "taken by another image on line 1",
	"a=x.img *(rw)\nb=x.img *":                         "also used on line 1",
	"a *(rw,overlay=o)\nb *(rw,overlay=o)":             "also used on line 1",
}

func TestAFaultGivesItsLineAndCause(t *testing.T) {
	for content, want := range faults {
		_, err := parse(t, content)
		if fault, ok := errors.AsType[*exportsfile.Error](err); !ok || fault.Line != strings.Count(content, "\n")+1 || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
	for content, want := range map[string]string{"\xeb\x3c\x90\x00\x00\x00": "not text", strings.Repeat("#", 1<<20+1): "larger than"} {
		if got := describe(t, content); !strings.Contains(got, want) {
			t.Errorf("got %.99s, want %q", got, want)
		}
	}
}

func TestLoadFindsImagesBesideTheFileAndTellsWhatChanged(t *testing.T) {
	dir := t.TempDir()
	load := func(content string) exportsfile.Export {
		testenv.Check(t, os.WriteFile(filepath.Join(dir, "exports"), []byte(content), 0o644))
		exports, err := exportsfile.Load(t.Context(), filepath.Join(dir, "exports"), oneHost{})
		testenv.Check(t, err)
		return exports[0]
	}
	first := load("a.img ::1(timezone=+01)")
	if first.Image != filepath.Join(dir, "a.img") {
		t.Errorf("the image is %s", first.Image)
	}
	for content, want := range map[string]bool{
		"\na.img ::2(timezone=+01)": true, "a.img ::1(timezone=+02)": false, "a.img ::1": false,
		"a.img ::1(rw,timezone=+01)": false, "a=b.img ::1(timezone=+01)": false,
	} {
		if load(content).OpensLike(first) != want {
			t.Errorf("%q opens like the first: want %v", content, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add(`a.img *(rw,overlay="a, (b).cow",force,timezone=+05:30,offset=0x200)`)
	for content := range faults {
		f.Add(content)
	}
	f.Fuzz(func(t *testing.T, content string) {
		exports, err := parse(t, content)
		if err != nil && strings.ContainsAny(err.Error(), "\x1b\n\r") {
			t.Fatalf("the error can act on a terminal: %q", err)
		}
		// Nobody gets more than the text spells, unless an escape or UTF-16 hides it.
		plain := strings.ReplaceAll(content, `"`, "")
		for _, e := range exports {
			if len(e.Rules) == 0 || e.Name == "" || e.Image == "" {
				t.Fatalf("an incomplete export: %+v", e)
			}
			for _, rule := range e.Rules {
				if !strings.ContainsAny(plain, "\\\x00") && (!rule.Clients.IsValid() && !strings.Contains(plain, "*") || !rule.ReadOnly && !strings.Contains(plain, "rw")) {
					t.Fatalf("nothing asked for %+v", rule)
				}
			}
		}
	})
}
