package disk

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var rewriteGolden = flag.Bool("journal.golden", false, "rewrite the golden log and table")

const goldenSize = 8 * sectorSize

// goldenFiles describes a medium of zeros, on which sector 0 is the witness.
func goldenFiles() (logHeader, []record, table) {
	blank, ones := zeros[:sectorSize], bytes.Repeat([]byte{1}, sectorSize)
	w := witness{rangeSet{sectorAt(0)}, sectorHash(0, blank), []mark{{offset: 3584, hash: sectorHash(3584, blank)}}}
	records := []record{{
		digest: sectorHash(0, ones), marks: w.marks,
		sectors: []sectorChange{{0, sectorHash(0, blank), ones}, {512, sectorHash(512, blank), blank}},
		writes:  []dataWrite{{Range{1030, 10}, []byte("called off")}},
	}, {
		sectors:     []sectorChange{{2560, sectorHash(2560, blank), ones}},
		checksums:   []dataChecksum{dataWrite{Range: Range{1030, 600}}.checksum()},
		dataFlushed: true, digest: sectorHash(0, ones), notes: []noteChange{{key: "gone"}, {key: "new", after: "\x00\xff"}},
	}, {
		digest: sectorHash(0, ones), writes: []dataWrite{{Range{2045, 7}, []byte("carried")}, {Range: Range{2047, 2}}},
		receipts: []storedReceipt{{7, 1_700_000_001e9, []byte("in the log")}},
	}}
	const written = 1_700_000_000e9
	return logHeader{written, flagOwnsDirty | flagHasTable, 0x0102030405060708, goldenSize, w}, records,
		table{written, w, []sample{{Range{3000, 100}, hashOf(3000, blank[:100])}}, []noteChange{{key: "gone", after: "soon"}, {key: "kept", after: "value"}}}
}

func encodeLog(header logHeader, records []record) []byte {
	log, last := header.encode()
	log = append(log, zeros[:firstRecord-len(log)]...)
	for _, r := range records {
		var sealed []byte
		sealed, last = r.encode(nil, last)
		log = append(log, sealed...)
	}
	return log
}

func golden(t testing.TB, name string, encoded []byte) []byte {
	path := filepath.Join("testdata", name)
	if *rewriteGolden {
		testenv.Check(t, os.WriteFile(path, encoded, 0o644))
	}
	stored, err := os.ReadFile(path)
	if err != nil || !bytes.Equal(stored, encoded) {
		t.Fatalf("%s is not what is written now, which needs a new format version: %v", path, err)
	}
	return stored
}

// goldenRegion has the first record in place, as the second says that it was flushed.
func goldenRegion() *Region {
	medium := append(bytes.Repeat([]byte{1}, sectorSize), zeros[sectorSize:goldenSize]...)
	return NewRegion(bytes.NewReader(medium), 0, goldenSize, NewCache(0))
}

func openGolden(t *testing.T, log, table []byte) (*Journal, error) {
	folder := t.TempDir()
	for name, data := range map[string][]byte{"p1-00000000000000ab.log": log, "p1-00000000000000ab.table": table} {
		testenv.Check(t, os.WriteFile(filepath.Join(folder, name), data, 0o600))
	}
	return OpenJournal(goldenRegion(), JournalOptions{State: HostFolder(folder), Name: "p1"})
}

func TestGoldenFiles(t *testing.T) {
	header, records, notes := goldenFiles()
	table, want := golden(t, "v1.table", notes.encode()), make([]byte, goldenSize)
	copy(want, records[0].sectors[0].after)
	copy(want[2045:], "ca\x00\x00ied")
	released, err := os.ReadFile("testdata/v1.log")
	testenv.Check(t, err)
	expectReplay(t, released, table, want)
	copy(want[2560:], records[1].sectors[0].after)
	withChecksums, err := os.ReadFile("testdata/v2.log")
	testenv.Check(t, err)
	expectReplay(t, withChecksums, table, want)
	expectReplay(t, golden(t, "v3.log", encodeLog(header, records)), table, want)
}

func expectReplay(t *testing.T, log, table, want []byte) {
	j, err := openGolden(t, log, table)
	testenv.Check(t, err)
	got := make([]byte, goldenSize)
	if _, err := j.Region().ReadAt(got, 0); err != nil || !bytes.Equal(got, want) || !j.OwnsDirtyFlag() || j.instance != 0xAB {
		t.Errorf("the replay gives %q, %v", bytes.ReplaceAll(got, []byte{0}, nil), err)
	}
	if !reflect.DeepEqual(j.notes, map[string]string{"kept": "value", "new": "\x00\xff"}) {
		t.Errorf("the notes are %q", j.notes)
	}
}

func TestALaterVersionIsRefused(t *testing.T) {
	header, records, notes := goldenFiles()
	for i := range 2 {
		files := [][]byte{encodeLog(header, records), notes.encode()}
		files[i][len(logMagic)+3]++
		if _, err := openGolden(t, files[0], files[1]); !errors.As(err, new(*VersionError)) {
			t.Errorf("file %d: got %v", i, err)
		}
	}
}

func TestTheLargestHeaderFitsASector(t *testing.T) {
	w := witness{ranges: make(rangeSet, MaxWitnessRanges), marks: make([]mark, maxMarks)}
	if sector, _ := (logHeader{witness: w}).encode(); len(sector) != sectorSize {
		t.Errorf("it has %d bytes", len(sector))
	}
}

func TestAnyDamageEndsTheChain(t *testing.T) {
	header, records, _ := goldenFiles()
	log := encodeLog(header, records)
	for at := firstRecord; at < len(log); at++ {
		log[at] ^= 0x10
		if h, err := decodeLog(log); err != nil || len(h.chain) > at {
			t.Fatalf("damage at byte %d goes unnoticed, or: %v", at, err)
		}
		log[at] ^= 0x10
	}
}

// The fuzzers seal their input, which would otherwise never get past a checksum.
func sealedCopy(body []byte, seed digest) ([]byte, digest) {
	e := xdr.NewEncoder(slices.Clone(body))
	sum := seal(&e, seed)
	return e.Bytes(), sum
}

func unpadded(sealed []byte) []byte {
	return bytes.TrimRight(sealed[:len(sealed)-checksumSize], "\x00")
}

func FuzzLog(f *testing.F) {
	header, records, _ := goldenFiles()
	sector, _ := header.encode()
	for i, r := range records {
		body, _ := r.encode(nil, 0)
		other, _ := records[(i+1)%len(records)].encode(nil, 0)
		f.Add(unpadded(sector), unpadded(body), unpadded(other))
	}
	f.Fuzz(func(t *testing.T, header, first, second []byte) {
		log, last := sealedCopy(padded(header), 0)
		log = append(log, zeros[:max(0, firstRecord-len(log))]...)
		for _, body := range [][]byte{first, second} {
			var sealed []byte
			sealed, last = sealedCopy(padded(body), last)
			log = append(log, sealed...)
		}
		h, err := decodeLog(log)
		if err != nil {
			return
		}
		match, err := h.verify(goldenRegion())
		if err != nil {
			if !errors.Is(err, errOtherMedium) {
				t.Fatalf("a bad log keeps the volume from opening: %v", err)
			}
			return
		}
		for off, sector := range match.patch {
			if off < 0 || off%sectorSize != 0 || off >= goldenSize || len(sector) != sectorSize {
				t.Fatalf("a replay would write %d bytes at %d", len(sector), off)
			}
		}
	})
}

func padded(body []byte) []byte { return slices.Concat(body, zeros[:-len(body)&3]) }

func FuzzTable(f *testing.F) {
	_, _, notes := goldenFiles()
	f.Add(unpadded(notes.encode()))
	f.Fuzz(func(t *testing.T, body []byte) {
		sealed, _ := sealedCopy(padded(body), 0)
		decoded, err := decodeTable(sealed)
		if err != nil {
			return
		}
		if again, err := decodeTable(decoded.encode()); err != nil || !reflect.DeepEqual(again, decoded) {
			t.Fatalf("%+v is read back as %+v, %v", decoded, again, err)
		}
		if _, err := decoded.verify(goldenRegion(), new(witness)); err != nil && !errors.Is(err, errOtherMedium) {
			t.Fatalf("a bad table keeps the volume from opening: %v", err)
		}
	})
}
