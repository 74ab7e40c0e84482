package disk_test

import (
	"fmt"
	"log"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/imgnfs/imgnfs/disk"
)

// A name in metadata and the data that it stands for are committed together, and outlive a crash.
func ExampleJournal() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	folder, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(folder)) }()
	path := filepath.Join(folder, "disk.img")
	check(os.WriteFile(path, make([]byte, 4096), 0o600))
	file, err := disk.OpenWritable(path)
	check(err)
	defer file.Close()
	region := disk.NewRegion(file, 0, file.Size(), nil)
	options := disk.JournalOptions{
		State: disk.HostFolder(path + ".imgnfs"), Name: "p1", Writable: true, Logger: slog.New(slog.DiscardHandler),
	}

	journal, err := disk.OpenJournal(region, options)
	check(err)
	check(journal.Start([]disk.Range{{Offset: 0, Length: 512}}, false))
	tx := journal.Begin()
	block, err := tx.Edit(0, 512)
	check(err)
	copy(block, "greeting")
	check(tx.WriteData([]byte("hello"), 1024))
	tx.Publish()
	last, err := tx.Finish()
	check(err)
	check(journal.Sync(last))

	// Here the power fails, and only the log has reached the disk.
	check(journal.Close())
	_, err = file.WriteAt(make([]byte, 4096), 0)
	check(err)

	journal, err = disk.OpenJournal(region, options)
	check(err)
	image, err := os.ReadFile(path)
	check(err)
	fmt.Printf("%s: %s\n", image[:8], image[1024:1029])
	check(journal.Stop())
	// Output: greeting: hello
}
