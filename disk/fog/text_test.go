package fog

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestACopyOfTheFileThatWindowsSavedOpens(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	text, err := os.ReadFile(w.path)
	testenv.Check(t, err)
	for _, form := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		saved, err := form.NewEncoder().Bytes(bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")))
		testenv.Check(t, err)
		testenv.Check(t, os.WriteFile(w.path, saved, 0o600))
		if !IsRegenerationFile(w.path) {
			t.Errorf("%v: it is taken for an image", form)
		}
		w.expect(w.path, 1, sample(1))
	}
}
