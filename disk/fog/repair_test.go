package fog

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestEveryFaultOfEveryObjectIsFoundAndMended(t *testing.T) {
	t.Parallel()
	start, data := newWorld(t), noise(1, 2*block)
	start.put(data, twoOfThree())
	shards := start.names("b", "/s/")
	for _, name := range start.names("b", "/") {
		neighbour := shards[(slices.Index(shards, name)+1)%len(shards)]
		for fault, edit := range map[string]func([]byte) []byte{
			"missing": remove, "flipped": flip,
			"empty":   func([]byte) []byte { return []byte{} },
			"longer":  func(b []byte) []byte { return append(b, 0) },
			"another": func([]byte) []byte { return start.objects["b"][neighbour] },
		} {
			w := start.clone(t)
			w.change("b", name, edit)
			found, want := w.check(w.path), StoreReport{URL: "s3://b", Wrong: 1, WrongNames: []string{name}}
			if fault == "missing" {
				want = StoreReport{URL: "s3://b", Missing: 1}
			}
			if diff := cmp.Diff(want, found.Stores[1]); diff != "" || found.Flawless() || found.Spare == 1 == strings.Contains(name, "/s/") {
				t.Fatalf("%s %s: %+v\n%s", fault, name, found, diff)
			}
			w.down("c")
			if _, err := readAll(w.open(w.path, Options{})); (err != nil) != strings.Contains(name, "/s/") {
				t.Fatalf("%s %s: a read without the third store got %v", fault, name, err)
			}
			w.hook(nil)
			if report, err := w.repair(RepairOptions{}); err != nil || !report.Protected() {
				t.Fatalf("%s %s: %+v, %v", fault, name, report, err)
			}
			w.expectFlawless(w.path)
		}
	}
}

func TestLostBlocksAreCountedAndAPutRestoresThem(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	w.hook(nil)
	w.put(sample(2), twoOfThree())
	for _, c := range slices.Clone(w.calls) {
		if c.op == "put" && c.onShard() && c.store != "a" {
			w.change(c.store, c.name, flip)
		}
	}
	report, err := w.repair(RepairOptions{})
	testenv.Check(t, err)
	if expectNumbers(t, "damaged", report.Damaged, 2); report.Spare != -1 || report.Protected() {
		t.Errorf("got %+v", report)
	}
	w.put(sample(2), PutOptions{Resend: true})
	w.expectFlawless(w.path)
}

func TestAStoreIsReplaced(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	newer := w.copyOfFile()
	w.putTo(newer, sample(3), PutOptions{})
	reader := w.open(w.path, Options{})
	for want, successor := range map[string]string{"named twice": "s3://a", "holds the shards of s3://a": "s3://a.alias", "s3://down": "s3://down"} {
		w.down("c", "down")
		_, err := w.repair(RepairOptions{Replace: map[string]string{"s3://c": successor}})
		expectError(t, err, want)
	}
	w.down("b", "c")
	_, err := w.repair(RepairOptions{Replace: map[string]string{"s3://c": "s3://d"}})
	expectError(t, err, "no store was replaced", "s3://b")

	w.down("c")
	_, err = w.repair(RepairOptions{Replace: map[string]string{"s3://c": "s3://d"}, Adopt: true})
	testenv.Check(t, err)
	w.expectFlawless(w.path)
	w.down("a", "c")
	w.expect(w.path, 3, sample(3))
	if err := w.open(w.path, Options{Snapshot: 2}).Check(); err != nil {
		t.Error(err)
	}
	_ = reader.Check()
	if _, err := readAll(reader); err != nil {
		t.Errorf("a reader does not take up the new store: %v", err)
	}
}

func TestAnEmptyFolderIsNoticed(t *testing.T) {
	t.Parallel()
	w, dir := newWorld(t), t.TempDir()
	folder := filepath.Join(dir, "usb")
	w.put(sample(1), PutOptions{Need: 2, Stores: append(urls("a", "b"), folder), BlockSize: block})
	testenv.Check(t, errors.Join(os.RemoveAll(folder), os.Mkdir(folder, 0o700)))
	expectEmpty := func(report *Report, why string) {
		t.Helper()
		expectError(t, report.Stores[2].Err, why)
		if found, _ := os.ReadDir(folder); len(found) > 0 || report.Protected() {
			t.Fatalf("it holds %v, and the report is %+v", found, report)
		}
	}
	expectEmpty(w.put(sample(2), PutOptions{}), "not mounted")
	expectEmpty(w.check(w.path), "not mounted")

	if mountOf(folder) != "" {
		// As if it had been a file system of its own.
		file, _, err := load(w.path)
		testenv.Check(t, err)
		file.Stores[2].Mount = folder
		testenv.Check(t, os.WriteFile(w.path, file.Bytes(), 0o600))
		report, err := w.repair(RepairOptions{})
		testenv.Check(t, err)
		expectEmpty(report, "mount it")
	}
	_, err := w.repair(RepairOptions{Replace: map[string]string{folder: folder}})
	testenv.Check(t, err)
	w.expectFlawless(w.path)

	testenv.Check(t, os.RemoveAll(folder))
	_, err = w.repair(RepairOptions{})
	testenv.Check(t, err)
	w.expectFlawless(w.path)
}

func TestMountPointsAreReadFromFstab(t *testing.T) {
	t.Parallel()
	if !filepath.IsAbs("/") {
		t.Skip("needs Unix paths")
	}
	const table = "# /dev/x /mnt ext4 rw\nUUID=1 / ext4 rw 0 1\n/dev/sdb1 /mnt/my\\040usb/ ext4 noauto\n/srv /mnt/srv none bind\nswap none swap sw\n"
	for path, want := range map[string]string{"/mnt/my usb/fog": "/mnt/my usb", "/mnt/my usb": "/mnt/my usb", "/mnt/my usb2": "/", "/mnt/srv/fog": "/"} {
		if got := plannedMount(table, path); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}
