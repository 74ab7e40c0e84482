package fog

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/index"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var update = flag.Bool("update", false, "write the golden disk, if there is none")

const (
	goldenFile   = "testdata/v1.fog"
	goldenStores = "testdata/v1-stores.json"
)

func goldenData() []byte {
	data := make([]byte, 17*block+5)
	copy(data, noise(1, block))
	copy(data[17*block:], "last")
	return data
}

// writeGolden leaves a marker, a record, a pin and a lease in each store.
func writeGolden(t *testing.T) {
	w := newWorld(t)
	w.put(goldenData(), twoOfThree())
	file, codec, err := load(w.path)
	testenv.Check(t, err)
	snapshot, owner := file.Newest(), regen.Owner{Host: "lab", Path: "/srv/v1.fog", Token: strings.Repeat("A", 26)}
	p := pin{Record: snapshot.Record, ID: "0123456789abcdef", Host: "lab", Path: "/srv/board.cow"}
	terms := leaseTerms{putting, codec.Name("lease"), codec.Name("renewal")}
	for _, at := range w.rig.newSites(file, codec, true) {
		testenv.Check(t, errors.Join(
			at.putNote(t.Context(), snapshot.Record, note{Snapshot: &snapshot, Owner: owner}),
			at.putNote(t.Context(), p.name(codec), note{Pin: &p}),
			at.putNote(t.Context(), terms.Name, note{Lease: &terms, Owner: owner, Time: snapshot.Time})))
	}
	objects, err := json.MarshalIndent(w.objects, "", " ")
	testenv.Check(t, errors.Join(err, os.MkdirAll("testdata", 0o755), os.WriteFile(goldenStores, objects, 0o644), os.WriteFile(goldenFile, file.Bytes(), 0o644)))
}

func loadGolden(t testing.TB) (text []byte, objects map[string]map[string][]byte) {
	text, err := os.ReadFile(goldenFile)
	testenv.Check(t, err)
	stores, err := os.ReadFile(goldenStores)
	testenv.Check(t, errors.Join(err, json.Unmarshal(stores, &objects)))
	return text, objects
}

func TestTheGoldenDiskOpens(t *testing.T) {
	if _, err := os.Stat(goldenFile); err != nil && *update {
		writeGolden(t)
	}
	w := newWorld(t)
	text, objects := loadGolden(t)
	w.objects = objects
	testenv.Check(t, os.WriteFile(w.path, text, 0o600))
	file, _, err := regen.Parse(text)
	if err != nil || !bytes.Equal(file.Bytes(), text) {
		t.Fatalf("the file is written otherwise than it was: %v", err)
	}
	for _, down := range []string{"a", "b", "c"} {
		w.down(down)
		w.expect(w.path, 1, goldenData())
	}

	w.hook(nil)
	w.changeAll("c", "/s/", remove)
	_, err = w.repair(RepairOptions{})
	testenv.Check(t, err)
	_, objects = loadGolden(t)
	for name, want := range objects["c"] {
		if !bytes.Equal(w.objects["c"][name], want) {
			t.Errorf("%s is not rebuilt as it was", name)
		}
	}

	w.put(sample(1), PutOptions{})
	w.rig.clockAhead = func() time.Duration { return time.Until(file.Newest().Time) }
	_, err = w.tryPrune(w.path, 1)
	expectError(t, err, "put of /srv/v1.fog on lab")
	w.rig.clockAhead = func() time.Duration { return time.Until(file.Newest().Time) + time.Hour }
	if report := w.prune(w.path, 1); len(report.Pins) != 1 || report.Pins[0].Overlay != "/srv/board.cow" {
		t.Errorf("got %+v", report)
	}
}

// gfMultiply works in GF(2^8) with the polynomial 0x11d.
func gfMultiply(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

func gfInverse(a byte) (inverse byte) {
	for gfMultiply(a, inverse) != 1 {
		inverse++
	}
	return inverse
}

// This follows docs/internals/fog-format.md, and uses neither the package nor its libraries.
func TestTheManualIsEnoughToReadADisk(t *testing.T) {
	t.Parallel()
	text, objects := loadGolden(t)
	var file struct {
		Key, Folder string
		Snapshots   []struct{ Root string }
	}
	testenv.Check(t, json.Unmarshal(text, &file))
	key, _ := hex.DecodeString(file.Key)
	mac := func(purpose string, parts ...[]byte) []byte {
		subkey, _ := hkdf.Key(sha256.New, key, nil, "imgnfs fog 1 2 4096 "+purpose, 32)
		state := hmac.New(sha256.New, subkey)
		state.Write(slices.Concat(parts...))
		return state.Sum(nil)
	}
	get := func(kind byte, ref []byte) []byte {
		id, payloads := ref[:32], [3][]byte{}
		for at, storeName := range []string{"a", "b", "c"} {
			name := hex.EncodeToString(mac("name", []byte("shard\x00"), id, []byte{byte(at)})[:16])
			shard := objects[storeName][fmt.Sprintf("%s/s/%c/%c/%s", file.Folder, name[0], name[1], name)]
			body := shard[:len(shard)-16]
			if payloads[at] = body[1:]; body[0] != 1 || !bytes.HasSuffix(shard, mac("shard", id, []byte{byte(at)}, body)[:16]) {
				t.Fatalf("the tag of %s is wrong", name)
			}
		}
		for i, parity := range payloads[2] {
			if parity != gfMultiply(gfInverse(2), payloads[0][i])^gfMultiply(gfInverse(2^1), payloads[1][i]) {
				t.Fatal("the parity is wrong")
			}
		}
		cipherBlock, _ := aes.NewCipher(mac("seal", id))
		aead, _ := cipher.NewGCM(cipherBlock)
		encoded, err := aead.Open(nil, make([]byte, 12), slices.Concat(payloads[0], payloads[1])[:binary.LittleEndian.Uint32(ref[60:])], []byte{kind})
		testenv.Check(t, err)
		plain := encoded[1:]
		if encoded[0] == 1 {
			plain = []byte(testenv.RunWithInput(t, string(plain), "zstd", "-dc"))
		}
		if !bytes.Equal(id, mac("id", []byte{kind}, encoded)) || !bytes.Equal(ref[32:60], mac("content", []byte{kind}, plain)[:28]) {
			t.Fatal("the ID or the sum is wrong")
		}
		return plain
	}
	root, _ := hex.DecodeString(file.Snapshots[0].Root)
	top := get(1, root)
	first, last := get(0, get(1, top[:64])[:64]), get(0, get(1, top[64:128])[64:128])
	if !bytes.Equal(first, noise(1, block)) || string(bytes.TrimRight(last, "\x00")) != "last" || file.Folder != hex.EncodeToString(mac("name", []byte("folder\x00"))[:16]) {
		t.Error("the disk reads wrongly")
	}
}

func TestDamageToTheFileIsFoundAndTheKeyIsNeverQuoted(t *testing.T) {
	t.Parallel()
	text, _ := loadGolden(t)
	file, _, err := regen.Parse(text)
	testenv.Check(t, err)
	key := hex.EncodeToString(file.Key[:])
	for _, edit := range [][2]string{
		{key, strings.Repeat("0", 64)}, {key, key[:63]}, {key, key[:63] + "g"}, {`"need": 2`, `"need": 1`}, {`"shards": 3`, `"shards": 9`},
		{"4096", "8192"}, {`"size": 69637`, `"size": 69636`}, {`"number": 1`, `"number": 0`}, {`"time": "2`, `"time": "1`}, {`"need"`, `"extra": 1, "need"`},
	} {
		_, _, err := regen.Parse(bytes.Replace(text, []byte(edit[0]), []byte(edit[1]), 1))
		if !errors.Is(err, ErrDamaged) || strings.Contains(err.Error(), key[:16]) {
			t.Errorf("%s: got %v", edit[1], err)
		}
	}
}

func TestOnlyJSONUnderItsOwnNameIsARegenerationFile(t *testing.T) {
	t.Parallel()
	text, _ := loadGolden(t)
	for name, want := range map[string]bool{"a.fog": true, "A.FOG": true, "raspios.img": false, "raw.fog": false} {
		path, contents := filepath.Join(t.TempDir(), name), text
		if name == "raw.fog" {
			contents = make([]byte, 512)
		}
		if testenv.Check(t, os.WriteFile(path, contents, 0o600)); IsRegenerationFile(path) != want {
			t.Errorf("%s: got %v", name, !want)
		}
	}
}

// FuzzFormats takes its bytes as a regeneration file, a shard, a note and an index. A stranger has the key of
// a file that they wrote, so the last two are also tried under good seals.
func FuzzFormats(f *testing.F) {
	text, objects := loadGolden(f)
	file, codec, err := regen.Parse(text)
	testenv.Check(f, err)
	root := file.Newest().Root
	f.Add(text, int64(1))
	f.Add(bytes.Repeat(root.Bytes(), 16), int64(regen.MaxDiskSize-1))
	f.Add([]byte(`{"snapshot":{"number":1,"size":1}}`), int64(0))
	genuine := objects["a"][(&site{codec: codec}).shardPath(codec.ShardName(root.ID, 0))]
	f.Add(genuine, int64(block))
	f.Fuzz(func(t *testing.T, data []byte, size int64) {
		if file, _, err := regen.Parse(data); err == nil {
			if again, _, err := regen.Parse(file.Bytes()); err != nil || again.Key != file.Key || len(again.Snapshots) != len(file.Snapshots) {
				t.Fatalf("a file does not survive being saved: %v", err)
			}
		}
		if codec.Verify(root, 0, data) == nil != bytes.Equal(data, genuine) {
			t.Fatal("a shard is misjudged")
		}
		if _, err := openNote(codec, coding.Name{}, data); err == nil {
			t.Fatal("a forged note opens")
		}
		_, _ = openNote(codec, coding.Name{}, codec.SealNote(coding.Name{}, data))

		forger, _ := file.Codec()
		forger.Compress = func(_, to []byte) []byte { return append(to, data...) }
		want := make([]byte, block)
		ref, sealed := forger.Seal(coding.Data, want, codec.Sum(coding.Data, want))
		if got, err := codec.Open(coding.Data, ref, sealed); err == nil && !bytes.Equal(got, want) {
			t.Fatal("a frame gives another block")
		}

		page := append(slices.Clip(data), make([]byte, block/4)...)[:block/4]
		shape := index.Shape{BlockSize: block, Size: 1 + int64(uint64(size)%regen.MaxDiskSize)}
		tree := index.Tree{Shape: shape, Root: root, Load: func(context.Context, coding.Ref) ([]byte, error) { return page, nil }}
		middle := shape.Blocks() / 2
		found, _ := tree.Find(t.Context(), middle)
		if next := tree.NextData(t.Context(), middle); next < middle || next > shape.Blocks() || !found.IsZero() && next != middle {
			t.Fatalf("from block %d, data is said to begin at %d", middle, next)
		}
		visitor := index.Visitor{Page: func(coding.Ref) ([]byte, error) { return page, nil }, Data: func(coding.Ref) error { return nil }}
		testenv.Check(t, visitor.Walk(shape, root))
	})
}
