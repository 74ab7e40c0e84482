package blockcache

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

const (
	formatVersion = 1
	recordName    = "record.json"

	// A block's file is a magic number, a checksum, and its data unless that is all zero.
	dataMagic, zeroMagic = "ifb1", "ifz1"
	headerSize           = 4 + 8

	// touchPeriod is how exactly a block's time tells when it was last used.
	touchPeriod = time.Minute
)

type record struct {
	Version int    `json:"version"`
	Source  string `json:"source"`
	Size    int64  `json:"size"`
}

// entry is the folder of one source's blocks. Nothing in it is locked or flushed: all who write a block write
// the same bytes, and one that is torn fails its checksum. Any of it may be removed at any time.
type entry struct {
	dir, id string
	record  record
}

func newEntry(cacheDir string, source Source) entry {
	digest := sha256.Sum256(fmt.Appendf(nil, "%d %d %d %s", formatVersion, source.Size, source.BlockSize, source.Identity))
	id := hex.EncodeToString(digest[:16])
	return entry{filepath.Join(cacheDir, id), id, record{formatVersion, source.Name, source.Size}}
}

// create fails if the folder is another user's, who could then choose what is read.
func (e entry) create() error {
	if err := os.MkdirAll(e.dir, 0o700); err != nil {
		return err
	}
	if err := os.Chmod(e.dir, 0o700); err != nil {
		return err
	}
	if known, ok := readRecord(e.dir); ok && known == e.record {
		return nil
	}
	text, err := json.Marshal(e.record)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(e.dir, recordName), append(text, '\n'), 0o600)
}

func readRecord(dir string) (r record, ok bool) {
	text, err := os.ReadFile(filepath.Join(dir, recordName))
	return r, err == nil && json.Unmarshal(text, &r) == nil && r.Version == formatVersion
}

func (e entry) path(block int64) string { return filepath.Join(e.dir, strconv.FormatInt(block, 16)) }

func (e entry) checksum(block int64, data []byte) uint64 {
	var digest xxhash.Digest
	digest.ResetWithSeed(uint64(block))
	_, _ = digest.WriteString(e.id)
	_, _ = digest.Write(data)
	return digest.Sum64()
}

func (e entry) has(block int64) bool {
	_, err := os.Stat(e.path(block))
	return err == nil
}

// get fills data, and reports whether the block was there and sound.
func (e entry) get(block int64, data []byte) bool {
	file, err := os.Open(e.path(block))
	if err != nil {
		return false
	}
	defer file.Close()
	var header [headerSize]byte
	if _, err := io.ReadFull(file, header[:]); err != nil {
		return false
	}
	switch string(header[:len(dataMagic)]) {
	case zeroMagic:
		clear(data)
		data = nil
	case dataMagic:
		if _, err := io.ReadFull(file, data); err != nil {
			return false
		}
	default:
		return false
	}
	if info, err := file.Stat(); err == nil && time.Since(info.ModTime()) > touchPeriod {
		_ = os.Chtimes(e.path(block), time.Time{}, time.Now())
	}
	return binary.BigEndian.Uint64(header[len(dataMagic):]) == e.checksum(block, data)
}

func (e entry) put(block int64, data []byte, room *budget) error {
	magic := dataMagic
	if sparse.IsZero(data) {
		magic, data = zeroMagic, nil
	}
	// Without its record, which a cleaner of old files takes first, an entry's blocks would not be counted.
	if _, err := os.Stat(filepath.Join(e.dir, recordName)); errors.Is(err, fs.ErrNotExist) {
		_ = e.create()
	}
	if err := room.take(headerSize + int64(len(data))); err != nil {
		return err
	}
	file, err := os.OpenFile(e.path(block), os.O_WRONLY|os.O_CREATE, 0o600)
	if errors.Is(err, fs.ErrNotExist) && e.create() == nil {
		file, err = os.OpenFile(e.path(block), os.O_WRONLY|os.O_CREATE, 0o600)
	}
	if err != nil {
		return err
	}
	if _, err = file.Write(binary.BigEndian.AppendUint64([]byte(magic), e.checksum(block, data))); err == nil {
		_, err = file.Write(data)
	}
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(e.path(block))
	}
	return err
}
