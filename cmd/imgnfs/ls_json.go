package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/volume"
)

// listedFile is an element of what ls --json prints. A text that is not UTF-8 has its exact bytes beside it.
type listedFile struct {
	Image     string `json:"image"`
	Path      string `json:"path"`
	PathBytes []byte `json:"path_base64,omitempty"`
	Name      string `json:"name"`
	NameBytes []byte `json:"name_base64,omitempty"`
	// Type is "unknown" for a file too damaged to describe.
	Type string `json:"type"`
	*listedAttributes
	Error string `json:"error,omitempty"`
}

type listedAttributes struct {
	Mode        string        `json:"mode"`
	Links       uint32        `json:"links"`
	UID         volume.UID    `json:"uid"`
	GID         volume.GID    `json:"gid"`
	Size        int64         `json:"size_bytes"`
	Inode       volume.FileID `json:"inode"`
	Modified    string        `json:"modified"`
	Target      string        `json:"target,omitempty"`
	TargetBytes []byte        `json:"target_base64,omitempty"`
	Major       *uint32       `json:"major,omitempty"`
	Minor       *uint32       `json:"minor,omitempty"`
}

var typeNames = [...]string{
	volume.Regular: "file", volume.Directory: "directory", volume.Symlink: "symlink",
	volume.BlockDevice: "block-device", volume.CharDevice: "character-device", volume.FIFO: "fifo", volume.Socket: "socket",
}

func bytesUnlessUTF8(text string) []byte {
	if utf8.ValidString(text) {
		return nil
	}
	return []byte(text)
}

func describeFile(at location, info adapter.FileInfo, damage error) listedFile {
	name, node := info.Name(), info.Node()
	file := listedFile{Image: imageurl.Redact(at.image), Path: at.path, PathBytes: bytesUnlessUTF8(at.path), Name: name, NameBytes: bytesUnlessUTF8(name), Type: "unknown"}
	if a := node.Attr; node.Export() != nil {
		file.Type, file.listedAttributes = typeNames[a.Type], &listedAttributes{
			Mode: fmt.Sprintf("%04o", a.Mode), Links: a.Links, UID: a.UID, GID: a.GID, Size: a.Size, Inode: a.FileID,
			Modified: a.Modified.UTC().Format(time.RFC3339Nano),
		}
		switch a.Type {
		case volume.BlockDevice, volume.CharDevice:
			file.Major, file.Minor = &a.Device.Major, &a.Device.Minor
		case volume.Symlink:
			file.Target, damage = node.ReadLink()
			file.TargetBytes = bytesUnlessUTF8(file.Target)
		}
	}
	if damage != nil {
		file.Error = cause(damage).Error()
	}
	return file
}

// jsonArray prints an array as it grows, one element a line.
type jsonArray struct {
	out   io.Writer
	count int
}

func (a *jsonArray) add(file listedFile) {
	text, _ := json.Marshal(file) // It holds only text and integers.
	separator := ",\n"
	if a.count++; a.count == 1 {
		separator = "[\n"
	}
	fmt.Fprint(a.out, separator, escapeUnprintable(string(text)))
}

func (a *jsonArray) end() {
	if a.count == 0 {
		fmt.Fprint(a.out, "[")
	}
	fmt.Fprint(a.out, "\n]\n")
}

// escapeUnprintable adds to JSON's own escapes, which leave some of what acts on a terminal.
func escapeUnprintable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if strconv.IsGraphic(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}
