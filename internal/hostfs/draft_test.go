package hostfs

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func expectFiles(t *testing.T, dir string, count int, contents string) {
	t.Helper()
	entries, _ := os.ReadDir(dir)
	if got, _ := os.ReadFile(filepath.Join(dir, "file")); len(entries) != count || string(got) != contents {
		t.Errorf("there are %v and the file holds %q, want %d and %q", entries, got, count, contents)
	}
}

func TestANamedDraftRemovesAnAbandonedOneAndSparesALiveOne(t *testing.T) {
	dir := t.TempDir()
	folder, err := OpenFolder(dir)
	testenv.Check(t, err)
	defer folder.Close()
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "spare"), []byte("left by a kill"), 0o600))
	var drafts []*Draft
	for _, contents := range []string{"first", "second", "third"} {
		draft, err := folder.newNamedDraft("spare", 0o600)
		testenv.Check(t, err)
		testenv.Check(t, draft.Put([]byte(contents), 0))
		drafts = append(drafts, draft)
		expectFiles(t, dir, len(drafts), "")
	}
	testenv.Check(t, drafts[0].Publish("file"))
	expectFiles(t, dir, 3, "first")
	testenv.Check(t, drafts[1].Publish("file"))
	for _, draft := range drafts {
		draft.Discard()
	}
	expectFiles(t, dir, 1, "second")
}
