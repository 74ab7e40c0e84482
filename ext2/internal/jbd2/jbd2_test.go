package jbd2

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	blockSize = 1024
	// The samples are cut down to a superblock and a log that their transactions nearly fill.
	sampleBlocks = 12
)

var contents = testimage.Noise("journal", 2*blockSize)

// sample has debugfs write a journal. Its blocks are the superblock; a descriptor, copies of 700 and
// 701, and a commit; a revocation of 700, and a commit; a descriptor, copies of 702 and 703, and a commit.
func sample(t testing.TB, features, journalOptions string) []byte {
	t.Helper()
	image := testimage.Ext(t, 4<<20, nil, "-t", "ext4", "-b", "1024", "-O", features)
	data := filepath.Join(t.TempDir(), "data")
	testenv.Check(t, os.WriteFile(data, contents, 0o644))
	var script strings.Builder
	for _, command := range []string{"jw -b 700,701 " + data, "jw -r 700", "jw -b 702,703 " + data} {
		script.WriteString("jo " + journalOptions + "\n" + command + "\njc\n")
	}
	testenv.RunWithInput(t, script.String(), "debugfs", "-w", "-f", "-", image)
	journal := []byte(testenv.Run(t, "debugfs", "-R", "cat <8>", image))[:sampleBlocks*blockSize]
	return with(journal, sMaxLen, sampleBlocks)
}

// with returns a copy that has another value in its superblock.
func with(journal []byte, field be32, value uint32) []byte {
	journal = bytes.Clone(journal)
	field.put(journal, value)
	sChecksum.put(journal, checksumAround(checksumStart, journal[:superblockSize], sChecksum))
	return journal
}

func flipped(journal []byte, block, offset int) []byte {
	journal = bytes.Clone(journal)
	journal[block*blockSize+offset] ^= 0xFF
	return journal
}

func replay(journal []byte) (*Replay, error) {
	j, err := Open(bytes.NewReader(journal), blockSize, int64(len(journal)/blockSize))
	if err != nil {
		return nil, err
	}
	return j.Replay(func(target uint64) bool { return target < 1000 })
}

func expect(t *testing.T, what string, journal []byte, damaged bool, targets ...uint64) {
	t.Helper()
	r, err := replay(journal)
	testenv.Check(t, err)
	if !slices.Equal(r.Targets, targets) || (r.Damage != nil) != damaged {
		t.Errorf("%s: the targets are %v, want %v; the damage is %v", what, r.Targets, targets, r.Damage)
	}
	block := make([]byte, blockSize)
	for _, target := range r.Targets {
		if err := r.Read(block, target); err != nil || !bytes.Equal(block, contents[target%2*blockSize:][:blockSize]) {
			t.Errorf("%s: block %d has other contents: %v", what, target, err)
		}
	}
}

func TestTheLogMayWrapAnywhere(t *testing.T) {
	journal := sample(t, "64bit", "-c -v 3")
	ring := journal[blockSize:]
	for shift := range sampleBlocks - 1 {
		cut := len(ring) - shift*blockSize
		turned := with(slices.Concat(journal[:blockSize], ring[cut:], ring[:cut]), sStart, uint32(1+shift))
		expect(t, "turned", turned, false, 701, 702, 703)
	}
}

func TestFlawsEndTheLogAndAreDamageOnlyIfCommitted(t *testing.T) {
	v3, v1 := sample(t, "64bit", "-c -v 3"), sample(t, "^metadata_csum", "-c")
	// debugfs adds revocations to a checksum of version 1, and Linux does not. A commit may have none.
	clear(v1[6*blockSize+headerSize:][:2*wordSize])
	async := with(v1, sFeatureIncompat, sFeatureIncompat.in(v1)|uint32(incompatAsyncCommit))
	expect(t, "sound", v1, false, 701, 702, 703)
	expect(t, "no last commit", flipped(v3, 10, 0), false, 701)
	expect(t, "a torn descriptor and no commit", flipped(flipped(v3, 10, 0), 7, 900), false, 701)
	expect(t, "a torn descriptor", flipped(v3, 7, 900), true, 701)
	expect(t, "a commit whose later sectors are old", flipped(v3, 10, 900), false, 701, 702, 703)
	expect(t, "a damaged commit", flipped(v3, 10, int(hChecksum)), true, 701)
	expect(t, "a damaged revocation", flipped(v3, 5, 900), true, 700, 701)
	expect(t, "a damaged copy", flipped(v3, 8, 900), true, 701, 703)
	expect(t, "a damaged copy that is revoked", flipped(v3, 2, 900), false, 701, 702, 703)
	expect(t, "a damaged copy under version 1", flipped(v1, 8, 900), true, 701)
	expect(t, "an asynchronous commit that came early", flipped(async, 8, 900), false, 701)
	expect(t, "another sequence", with(v3, sSequence, 7), false)
	expect(t, "an empty journal", with(v3, sStart, 0), false)
}

func TestAbsurdJournals(t *testing.T) {
	plain := sample(t, "^metadata_csum", "")
	expect(t, "a revocation longer than its block", flipped(plain, 5, int(rCount)), true, 700, 701)
	expect(t, "a block outside the volume", flipped(plain, 7, headerSize), true, 701, 703)
	endless := slices.Concat(plain[:blockSize], bytes.Repeat(plain[blockSize:2*blockSize], sampleBlocks-1))
	expect(t, "descriptors all the way round", endless, false)
	for field, value := range map[be32]uint32{hMagic: 0, sBlockSize: 4096, sMaxLen: 1 << 31, sFirst: 0, sStart: 99, sFeatureIncompat: uint32(incompatFastCommit)} {
		if _, err := replay(with(plain, field, value)); !errors.As(err, new(*volume.CorruptError)) {
			t.Errorf("%#x at %#x gives %v", value, field, err)
		}
	}
	if _, err := replay(with(plain, sFeatureIncompat, 1<<20)); !errors.As(err, new(*volume.UnsupportedError)) {
		t.Errorf("an unknown feature gives %v", err)
	}
}

func FuzzReplay(f *testing.F) {
	for features, options := range map[string]string{"^metadata_csum,^64bit": "", "^metadata_csum": "-c", "^64bit": "-c -v 2", "64bit": "-c -v 3"} {
		f.Add(sample(f, features, options))
	}
	f.Fuzz(func(t *testing.T, journal []byte) {
		r, err := replay(journal)
		if errors.As(err, new(*volume.CorruptError)) || errors.As(err, new(*volume.UnsupportedError)) {
			return
		}
		testenv.Check(t, err)
		block := make([]byte, blockSize)
		for _, target := range r.Targets {
			testenv.Check(t, r.Read(block, target))
		}
		done := bytes.Clone(journal)
		r.MarkDone(done[:blockSize])
		if again, err := replay(done); err != nil || len(again.Targets) > 0 || len(r.Targets) > len(journal)/blockSize {
			t.Errorf("%d blocks to replay, and afterwards %+v, %v", len(r.Targets), again, err)
		}
	})
}
