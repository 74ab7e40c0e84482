package ext2

import (
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/stress"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/writable"
)

// inliningEngine starts files in their inodes, as Linux does, so that random operations meet such files.
type inliningEngine struct{ *engine }

type inliningEditor struct{ *editor }

func (e inliningEngine) Edit(tx *disk.Tx, now time.Time, how volume.Transaction) writable.Editor {
	return inliningEditor{e.begin(tx, now, how)}
}

func (e inliningEditor) Create(dir volume.Ref, name string, node volume.NewNode) (volume.Attr, error) {
	attr, err := e.editor.Create(dir, name, node)
	if err != nil || node.Type != volume.Regular {
		return attr, err
	}
	return attr, e.change(func() error {
		d, err := e.edit(attr.Ref)
		if err != nil {
			return err
		}
		return d.replaceInline(nil, 0)
	})
}

func openInlining(journal *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
	v, err := open(journal.Region())
	if err != nil {
		return nil, err
	}
	return writable.Open(inliningEngine{&engine{fileSystem: v}}, journal, write)
}

func TestStressWithFeatures(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, options string
		root          inodeFlags
		inlineFiles   bool
	}{
		{name: "casefold", options: "-b 1024 -O casefold,encrypt", root: inodeCasefold},
		{name: "quota", options: "-b 1024 " + allQuotas, root: inodeProjInherit},
		{name: "inline_data", options: "-b 1024 -I 1024 -O inline_data,^dir_index,^extent,^64bit", inlineFiles: true},
		{name: "together", options: "-b 4096 -O casefold,encrypt,inline_data " + allQuotas, root: inodeCasefold | inodeProjInherit, inlineFiles: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			engine := stress.Ext(openForStress, 4*mib, strings.Fields("-t ext4 -N 192 -O ^has_journal "+c.options)...)
			engine.Share, engine.FoldsCase = 0.3, has(c.root, inodeCasefold)
			engine.Prepare = func(t testing.TB, path string) {
				m := image{t, path}
				if has(c.root, inodeProjInherit) {
					m.debugfs("sif / projid 42")
				}
				if c.root != 0 {
					m.debugfs(addFlags("/", c.root))
					m.recount()
				}
			}
			if c.inlineFiles {
				// debugfs would pad the short ones.
				engine.Open, engine.Extract = openInlining, nil
			}
			stress.RunRandom(t, engine)
		})
	}
}
