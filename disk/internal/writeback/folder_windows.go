package writeback

// FlushFolder has nothing to call: NTFS logs changes to folders, and a file's flush forces that log.
func FlushFolder(string) error { return nil }
