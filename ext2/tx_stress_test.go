package ext2

import (
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/stress"
	"github.com/imgnfs/imgnfs/volume"
)

func openForStress(journal *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
	return OpenWritable(journal, Options{}, write)
}

func TestStress(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name    string
		size    int64
		share   float64
		options string
	}{
		{"ext2", 3 * mib, 1, "-t ext2 -b 1024 -g 1024"},
		{"ext3", 4 * mib, 0.3, "-t ext3 -b 1024 -I 128"},
		{"ext4", 4 * mib, 1, "-t ext4 -b 1024 -g 512 -O orphan_file,metadata_csum_seed,^resize_inode -E lazy_itable_init=1"},
		{"revision0", 2 * mib, 0.1, "-t ext2 -b 2048 -r 0"},
		{"uninit_bg", 4 * mib, 0.1, "-t ext4 -b 4096 -g 256 -O ^has_journal,^metadata_csum,^64bit,^flex_bg,uninit_bg -E lazy_itable_init=1"},
		{"meta_bg", 5 * mib, 0.1, "-t ext4 -b 1024 -g 256 -I 128 -O ^has_journal,^resize_inode,meta_bg,^dir_index"},
		{"checksummed-maps", 4 * mib, 0.1, "-t ext2 -b 4096 -g 256 -I 1024 -O metadata_csum,sparse_super2,large_dir"},
		{"64KiB", 16 * mib, 0.1, "-t ext4 -b 65536 -O ^has_journal"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			engine := stress.Ext(openForStress, c.size, strings.Fields(c.options+" -N 192")...)
			engine.Share = c.share
			stress.Run(t, engine)
		})
	}
}
