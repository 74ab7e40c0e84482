package disctest

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// Gunzip unpacks a sample for an example, and panics if it cannot.
func Gunzip(path string) *bytes.Reader {
	var stream io.Reader
	data, err := os.ReadFile(path)
	if err == nil {
		stream, err = gzip.NewReader(bytes.NewReader(data))
	}
	if err == nil {
		data, err = io.ReadAll(stream)
	}
	if err != nil {
		panic(err)
	}
	return bytes.NewReader(data)
}

// KeepsHandles compares all that goes into the handles of the package's sample with its golden file, which
// every release must go on matching.
func (e Engine) KeepsHandles(t *testing.T) {
	image, err := io.ReadAll(Gunzip("testdata/sample.iso.gz"))
	testenv.Check(t, err)
	v := e.InMemory(t, image)
	got := fmt.Sprintf("identity %x\n", v.Info().Identity)
	for _, path := range []string{".", "hello.txt"} {
		attr := volumetest.Find(t, v, path)
		got += fmt.Sprintf("%s %d %d %d\n", path, attr.Ref.ID, attr.Ref.Generation, attr.FileID)
	}
	if got != string(Bytes(t, "testdata/handles.golden")) {
		t.Errorf("the handles have changed to:\n%s", got)
	}
}
