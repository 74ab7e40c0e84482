package localmount

import "os"

// FolderOf returns where this user has an image mounted, if anywhere.
func FolderOf(image string) (folder string, ok bool) {
	want, err := os.Stat(image)
	if err != nil {
		return "", false
	}
	for _, r := range readRecords(os.Geteuid()) {
		if info, err := os.Stat(r.Image); err == nil && os.SameFile(want, info) && r.isAlive() {
			return r.Folder, true
		}
	}
	return "", false
}
