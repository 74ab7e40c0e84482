package hfsplus_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/volume"
)

func TestDamageFailsOneFile(t *testing.T) {
	text := appletest.Text(1, 100_000)
	build := func(victim appletest.Item) []byte {
		h := appletest.HFSPlus{BlockSize: 512}
		h.Add(victim)
		for _, name := range []string{"a", "b", "c", "x", "y", "z"} {
			h.Add(file(appletest.Root, name, []byte(name)))
		}
		return h.Build()
	}
	// patched changes a byte, counted from the end of the victim's key.
	patched := func(at int, value byte) []byte {
		image, name := build(file(appletest.Root, "victim", text)), []byte("\x00v\x00i\x00c\x00t\x00i\x00m")
		image[bytes.Index(image, name)+len(name)+at] = value
		return image
	}
	torn, bare, dataless := appletest.Compressed("victim", 4, text, appletest.Zlib), appletest.Compressed("victim", 4, text, nil), appletest.Compressed("victim", 5, text[:9], nil)
	torn.Resources[1000]++
	bare.Attributes = nil
	for name, image := range map[string][]byte{
		"key":            patched(-14, 0xFF),
		"record type":    patched(1, 9),
		"size":           patched(88, 0x80),
		"extent's start": patched(104, 0x7F),
		"extent's count": patched(111, 1),
		"chunk":          build(torn),
		"no attribute":   build(bare),
		"dataless":       build(dataless),
		"dangling link":  build(appletest.Item{Parent: appletest.Root, Name: "victim", FinderType: "hlnkhfs+", Special: 99}),
	} {
		t.Run(name, func(t *testing.T) {
			v := open(t, image)
			if _, err := contents(v, v.Root(), "victim"); !is[*volume.CorruptError](err) && (name != "dataless" || !is[*volume.UnsupportedError](err)) {
				t.Errorf("got %v", err)
			}
			for _, name := range []string{"a", "b", "c", "x", "y", "z"} {
				expectContents(t, v, name, []byte(name))
			}
			listed := 0
			err := v.List(v.Root(), 2, volume.WithAttrs, func(*volume.Entry) bool { listed++; return true })
			if name == "key" && (listed != 6 || err == nil) || name != "key" && (listed != 7 || err != nil) {
				t.Errorf("listed %d, %v", listed, err)
			}
		})
	}
}

func TestLeavesThatLoopEndAListing(t *testing.T) {
	h := appletest.HFSPlus{BlockSize: 512}
	for i := range 60 {
		h.Add(file(appletest.Root, fmt.Sprint(i), nil))
	}
	image := h.Build()
	catalog := 512 * binary.BigEndian.Uint32(image[1024+288:])
	binary.BigEndian.PutUint32(image[catalog+2*4096:], 1)
	v := open(t, image)
	if err := v.List(v.Root(), 0, volume.NamesOnly, func(*volume.Entry) bool { return true }); !is[*volume.CorruptError](err) {
		t.Errorf("got %v", err)
	}
	expectContents(t, v, "9", nil)
}

func TestADamagedHeaderOrAShortImageIsAWarning(t *testing.T) {
	h := appletest.HFSPlus{BlockSize: 512}
	h.Add(file(appletest.Root, "a", []byte("a")))
	damaged, whole := h.Build(), h.Build()
	damaged[1024+43] = 1
	for kind, image := range map[volume.ConditionKind][]byte{volume.FromBackup: damaged, volume.CutOff: whole[:len(whole)-1024]} {
		v := open(t, image)
		if expectContents(t, v, "a", []byte("a")); !hasCondition(v, kind) {
			t.Errorf("got %v, want %s", v.Info().Conditions, kind)
		}
	}
}

// FuzzVolume changes a few bytes of a seed, as most changes to a whole image would touch nothing that is parsed.
func FuzzVolume(f *testing.F) {
	h := &appletest.HFSPlus{BlockSize: 512, Fragmented: true}
	sample(h, 30)
	for kind, compress := range map[uint32]func([]byte) []byte{3: appletest.Zlib, 4: appletest.Zlib, 8: appletest.LZVN, 12: appletest.LZFSE} {
		h.Add(appletest.Compressed(fmt.Sprint(kind), kind, appletest.Text(1, 5000), compress))
	}
	seeds := [][]byte{h.Build(), journaled(appletest.Journal{Order: binary.LittleEndian, Start: 512}, true)}
	for seed := range seeds {
		f.Add(uint8(seed), []byte{})
		f.Add(uint8(seed), appletest.Text(uint64(seed), 400))
	}
	f.Fuzz(func(t *testing.T, seed uint8, changes []byte) {
		image := bytes.Clone(seeds[int(seed)%len(seeds)])
		for ; len(changes) >= 4; changes = changes[4:] {
			image[int(binary.BigEndian.Uint32(changes)>>8)%len(image)] = changes[3]
		}
		if v, err := tryOpen(image); err == nil {
			explore(t, v, v.Root(), 3)
		}
	})
}

func explore(t *testing.T, v volume.Volume, dir volume.Ref, depth int) {
	var entries []volume.Entry
	_ = v.List(dir, 2, volume.WithAttrs, func(e *volume.Entry) bool { entries = append(entries, *e); return len(entries) < 50 })
	buffer := make([]byte, 20_000)
	for _, e := range entries {
		if e.Name == "" || e.Name == "." || e.Name == ".." || bytes.ContainsAny([]byte(e.Name), "/\x00") || e.FileID == 0 {
			t.Fatalf("listed %+v", e)
		}
		_, _ = v.Lookup(dir, e.Name)
		_, _ = v.ReadLink(e.Attr.Ref)
		_, _, _ = v.Read(e.Attr.Ref, buffer, 1)
		_ = v.Map(e.Attr.Ref, 0, 1<<20, func(volume.Extent) bool { return true })
		if e.Attr.Type == volume.Directory && depth > 0 {
			explore(t, v, e.Attr.Ref, depth-1)
		}
	}
}
