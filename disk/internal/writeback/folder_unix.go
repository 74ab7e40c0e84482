//go:build unix

package writeback

import "os"

// FlushFolder makes changes to a folder's names durable.
func FlushFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}
