package stress

import (
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/volume"
)

func openFAT(j *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
	return fat.OpenWritable(j, fat.Options{}, write)
}

func openExt(j *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
	return ext2.OpenWritable(j, ext2.Options{}, write)
}

// The journal's own tests do the same for every flush. Those left out here need two crashes, or another system.
func TestTheCrashSuiteFailsWithoutAFlush(t *testing.T) {
	for _, site := range []string{
		"start on the folder", "restart on the log", "append on the log", "flushGroup on the disk", "putInPlace on the disk",
		"flushAll on the disk", "writeDraft on the draft", "saveTable on the folder", "save on the receipts",
	} {
		t.Run(site, func(t *testing.T) {
			e := FAT(openFAT, 1<<20, "-s", "1")
			e.Share = 25
			b := newBench(t, e)
			b.ignores = func(io simdisk.IO) bool { return strings.HasSuffix(simdisk.Site(io), site) }
			if err := b.crash(); err == nil {
				t.Error("nothing went wrong")
			} else {
				t.Logf("%.200s", err)
			}
		})
	}
}

// careless is an engine with a fault: it spoils the last byte of each long write.
type careless struct {
	sound
	volume.XattrReader
}

type sound = volume.Writable

type carelessEditor struct {
	volume.Editor
	volume.XattrEditor
}

func (f careless) Update(how volume.Transaction, change func(volume.Editor) error) error {
	return f.sound.Update(how, func(e volume.Editor) error { return change(carelessEditor{e, e.(volume.XattrEditor)}) })
}

func (e carelessEditor) Write(file volume.Ref, p []byte, off int64) error {
	if len(p) > 1000 {
		p = append(p[:len(p)-1:len(p)-1], ^p[len(p)-1])
	}
	return e.Editor.Write(file, p, off)
}

func TestTheSuitesNoticeOneWrongByte(t *testing.T) {
	b := newBench(t, Ext(func(j *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
		v, err := openExt(j, write)
		attributes, _ := v.(volume.XattrReader)
		return careless{v, attributes}, err
	}, 1<<20, "-t", "ext2"))
	for name, suite := range map[string]func() error{"model": b.model, "concurrent": b.concurrent, "fill": b.fill, "crash": b.crash, "faults": b.faults} {
		if suite() == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func TestTheOutsideToolsAreHeard(t *testing.T) {
	for _, e := range []Engine{Ext(openExt, 1<<20, "-t", "ext2"), FAT(openFAT, 1<<20)} {
		b := newBench(t, e)
		machine := simdisk.New(b.empty)
		var dirty simdisk.Image
		err := b.with(machine, setup{}, func(v volume.Writable) error {
			_, err := create(v, v.Root(), "file", volume.Regular)
			dirty = machine.Image()
			return err
		})
		empty := entry{facts: facts{kind: volume.Regular}}
		if err != nil || b.judge(machine.Image(), tree{"file": empty}) != nil {
			t.Errorf("%s: a sound image is refused, or: %v", e.Mkfs[0], err)
		}
		if empty.content.size++; b.fsck(dirty) == nil || b.judge(machine.Image(), tree{"file": empty}) == nil {
			t.Errorf("%s: a dirty image or a wrong file is accepted", e.Mkfs[0])
		}
	}
}
