package adapter_test

import (
	"io/fs"
	"strings"
	"testing"

	"github.com/go-git/go-billy/v5/util"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestUnicodeTwinsAreDifferentFiles(t *testing.T) {
	names := []string{"\u795e\u7530.txt", "\ufa19\u7530.txt", "caf\u00e9", "cafe\u0301", "10k\u03a9", "10k\u2126"}
	for _, path := range []string{testimage.Ext(t, 2*mib, nil), testimage.FAT(t, 2*mib, nil), testimage.ExFAT(t, 4*mib, nil)} {
		tree := serveWritable(t, path).tree()
		for _, name := range names {
			testenv.Check(t, util.WriteFile(tree, "draft", []byte(name), 0o644))
			testenv.Check(t, tree.Rename("draft", name))
		}
		for _, name := range names {
			if got, err := util.ReadFile(tree, name); err != nil || string(got) != name {
				t.Errorf("%+q holds %+q, %v", name, got, err)
			}
		}
	}
}

func TestAShortenedNameIsMatchedExactly(t *testing.T) {
	s := serveWritable(t, testimage.FAT(t, 2*mib, nil))
	// The ohm sign and the omega differ by one byte, so both spellings are as long as a shortened name.
	testenv.Check(t, util.WriteFile(s.tree(), "\u2126"+strings.Repeat("写", 200), nil, 0o644))
	infos, err := s.tree().ReadDir("/")
	testenv.Check(t, err)
	twin := strings.Replace(infos[0].Name(), "\u2126", "\u03a9", 1)
	testenv.Check(t, errOf(s.tree().Stat(infos[0].Name())))
	expectError(t, "its twin", errOf(s.tree().Stat(twin)), fs.ErrNotExist)
	testenv.Check(t, errOf(s.tree().As(adapter.Caller{Normalize: true}).Stat(twin)))
}
