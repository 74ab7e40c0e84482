package vmdk

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const (
	maxDescriptorSize = 1 << 20
	maxExtents        = 4096
	byteOrderMark     = "\xef\xbb\xbf"
)

// descriptor is the text that lists a disk's extents and names its parent.
type descriptor struct {
	// values has its keys in lower case.
	values  map[string]string
	extents []extentLine
}

type extentLine struct {
	access, kind, path string
	// start is where in its file a flat extent is.
	length, start int64
}

var (
	// descriptorStart allows for writers that leave out or change the first comment.
	descriptorStart = regexp.MustCompile(`(?i)^\x{FEFF}?(\s*#[^\n\x00]*\n)*\s*version\s*=\s*"?\d"?\s*\n[^\x00]*(CID|createType)\s*=`)
	extentStart     = regexp.MustCompile(`(?i)^(RW|RDONLY|NOACCESS)\s`)
	extentSyntax    = regexp.MustCompile(`^(\w+)\s+(\d+)\s+(\w+)(?:\s+(?:"(.*)"|([^\s"#]+))(?:\s+(\d+))?)?(?:\s+[a-zA-Z#].*)?$`)
)

// readDescriptor reads text that may be padded with zeros.
func readDescriptor(file driver.File, off, size int64) (descriptor, error) {
	raw := make([]byte, max(0, min(size, file.Size()-off, maxDescriptorSize+1)))
	if err := file.ReadFull(raw, off); err != nil {
		return descriptor{}, err
	}
	if raw, _, _ = bytes.Cut(raw, []byte{0}); len(raw) > maxDescriptorSize {
		return descriptor{}, driver.Unsupported("a descriptor of more than 1 MiB")
	}
	d, inDatabase := descriptor{values: map[string]string{}}, false
	for line := range strings.Lines(strings.TrimPrefix(string(raw), byteOrderMark)) {
		line = strings.TrimSpace(line)
		inDatabase = inDatabase || strings.HasPrefix(line, "ddb.")
		if extentStart.MatchString(line) {
			if err := d.addExtent(line); err != nil {
				return d, err
			}
		} else if key, value, ok := strings.Cut(line, "="); ok && !strings.HasPrefix(line, "#") {
			d.values[strings.ToLower(strings.TrimSpace(key))] = strings.Trim(strings.TrimSpace(value), `"`)
		} else if !inDatabase && !strings.HasPrefix(line, "#") && strings.Contains(line, `"`) {
			// Passing over a damaged extent would move all that follow it. The database comes last, and
			// may end with the remains of a longer text.
			return d, driver.Damaged("its descriptor has the line %.80q", line)
		}
	}
	return d, nil
}

func (d *descriptor) addExtent(line string) error {
	if len(d.extents) == maxExtents {
		return driver.Unsupported("more than %d extents", maxExtents)
	}
	fields := extentSyntax.FindStringSubmatch(line)
	if fields == nil {
		return driver.Damaged("its descriptor has the line %.80q", line)
	}
	// A number that is left out is zero, and one that is too large is the largest.
	sectors, _ := strconv.ParseUint(fields[2], 10, 64)
	start, _ := strconv.ParseUint(fields[6], 10, 64)
	if err := blockmap.CheckSize(max(1, sectors, start), sectorSize); err != nil {
		return err
	}
	d.extents = append(d.extents, extentLine{
		access: strings.ToUpper(fields[1]), kind: strings.ToUpper(fields[3]), path: fields[4] + fields[5],
		length: int64(sectors) * sectorSize, start: int64(start) * sectorSize,
	})
	return nil
}

// decode turns a path into UTF-8. Without a stated encoding, one that is not UTF-8 is taken to be from Western Windows.
func (d *descriptor) decode(path string) string {
	name := d.values["encoding"]
	if name == "" && !utf8.ValidString(path) {
		name = "windows-1252"
	}
	if encoding, err := htmlindex.Get(name); err == nil {
		if decoded, err := encoding.NewDecoder().String(path); err == nil {
			return decoded
		}
	}
	return path
}

// contentID is zero if it is missing.
func (d *descriptor) contentID(key string) uint32 {
	id, _ := strconv.ParseUint(d.values[key], 16, 32)
	return uint32(id)
}

// link reads VirtualBox's ids.
func (d *descriptor) link(idKey, stateKey string) driver.Link {
	uuid := func(key string) string { return strings.ToLower(strings.Trim(d.values[key], "{}")) }
	return driver.Link{ID: uuid(idKey), State: uuid(stateKey)}
}

func (d *descriptor) encrypted() bool {
	return d.values["encryption.keysafe"] != "" || d.values["encryption.data"] != ""
}
