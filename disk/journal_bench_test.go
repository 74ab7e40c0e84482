package disk_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const benchSize, benchBlock = 1 << 30, 4096

// countedFile and countedFolder count flushes, which say more than times do on a busy machine.
type countedFile struct {
	*disk.File
	flushes *atomic.Int64
}

func (f countedFile) Flush() error { f.flushes.Add(1); return f.File.Flush() }

type countedFolder struct {
	disk.StateFolder
	flushes *atomic.Int64
}

type countedLog struct {
	disk.StateFile
	flushes *atomic.Int64
}

func (f countedFolder) Create(name string) (disk.StateFile, error) {
	file, err := f.StateFolder.Create(name)
	return countedLog{file, f.flushes}, err
}

func (f countedLog) Flush() error { f.flushes.Add(1); return f.StateFile.Flush() }

// benchJournal works on a sparse image in the temporary folder, which should be on a real disk.
func benchJournal(b *testing.B) *disk.Journal {
	path, flushes := filepath.Join(b.TempDir(), "disk.img"), new(atomic.Int64)
	testenv.Check(b, os.WriteFile(path, nil, 0o600))
	testenv.Check(b, os.Truncate(path, benchSize))
	file, err := disk.OpenWritable(path)
	testenv.Check(b, err)
	j, err := disk.OpenJournal(disk.NewRegion(countedFile{file, flushes}, 0, benchSize, nil),
		disk.JournalOptions{State: countedFolder{disk.HostFolder(path + ".imgnfs"), flushes}, Name: "p1", Writable: true})
	testenv.Check(b, err)
	testenv.Check(b, j.Start([]disk.Range{{Length: benchBlock}}, true))
	flushes.Store(0)
	b.Cleanup(func() {
		b.ReportMetric(float64(flushes.Load())/float64(b.N), "flushes/op")
		for _, closer := range []io.Closer{j, file} {
			testenv.Check(b, closer.Close())
		}
	})
	b.ReportAllocs()
	b.ResetTimer()
	return j
}

// change is shaped like a file's creation: a few bytes in each of five blocks, and perhaps some data.
func change(j *disk.Journal, n int64, data []byte) (disk.Sequence, error) {
	if j.NeedsCheckpoint() {
		if err := j.Checkpoint(); err != nil {
			return 0, err
		}
	}
	tx := j.Begin()
	for _, number := range []int64{0, 1, 2, 10 + n/16%500, 1000 + n/128%500} {
		block, err := tx.Edit(number*benchBlock, benchBlock)
		if err != nil {
			return 0, err
		}
		block[n%16*256]++
	}
	if err := tx.WriteData(data, 8<<20+n*int64(len(data))%(benchSize-16<<20)); err != nil {
		return 0, err
	}
	tx.Publish()
	return tx.Finish()
}

func BenchmarkStableChange(b *testing.B) {
	for _, size := range []int{0, 4096} {
		for _, clients := range []int{1, 16} {
			b.Run(fmt.Sprintf("data=%d/clients=%d", size, clients), func(b *testing.B) {
				j, data := benchJournal(b), make([]byte, size)
				var writer sync.Mutex
				var next atomic.Int64
				var group sync.WaitGroup
				for range clients {
					group.Go(func() {
						for n := next.Add(1); n <= int64(b.N); n = next.Add(1) {
							writer.Lock()
							last, err := change(j, n, data)
							if writer.Unlock(); err == nil {
								err = j.Sync(last)
							}
							if err != nil {
								b.Error(err)
								return
							}
						}
					})
				}
				group.Wait()
			})
		}
	}
}

// BenchmarkStream writes a MiB at a time, and commits at the end.
func BenchmarkStream(b *testing.B) {
	j, data := benchJournal(b), make([]byte, 1<<20)
	b.SetBytes(int64(len(data)))
	for n := range int64(b.N) {
		last, err := change(j, n, data)
		if err == nil && (j.NeedsSync() || n == int64(b.N-1)) {
			err = j.Sync(last)
		}
		testenv.Check(b, err)
	}
}
