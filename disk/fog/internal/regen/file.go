// Package regen reads and writes a regeneration file: the key, stores and snapshots of a fog disk.
package regen

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
)

const (
	format  = "imgnfs fog"
	version = 1

	// MaxDiskSize is the largest snapshot.
	MaxDiskSize = 16 << 40
	// MaxSnapshots keeps a file well within maxFileSize.
	MaxSnapshots = 10_000
	maxFileSize  = 8 << 20
	maxNumber    = 1<<31 - 2
)

// Reasons why a file is refused.
var (
	ErrNotFog  = errors.New("it is not a fog disk's regeneration file")
	ErrVersion = errors.New("it was made by a later version of imgnfs")
	ErrDamaged = errors.New("the regeneration file is damaged")
)

type header struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

// File is the contents of a regeneration file.
type File struct {
	header
	Key coding.Key `json:"key"`
	// Folder follows from the key, Need and BlockSize, and so shows damage to any of them.
	Folder    coding.Name `json:"folder"`
	Need      int         `json:"need"`
	Shards    int         `json:"shards"`
	BlockSize int         `json:"block_size"`
	// Stores are by [coding.Position].
	Stores    []Store    `json:"stores"`
	Snapshots []Snapshot `json:"snapshots"`
	// Pruned are the records that an unfinished prune has still to delete.
	Pruned []coding.Name `json:"pruned,omitempty"`
}

// Store is a place for shards.
type Store struct {
	URL  string `json:"url"`
	Near bool   `json:"near,omitempty"`
	// Standby takes shards only while another store fails.
	Standby bool `json:"standby,omitempty"`
	// Mount is where the file system of a folder was mounted.
	Mount string `json:"mount,omitempty"`
}

// Snapshot is the disk at one time.
type Snapshot struct {
	Number int        `json:"number"`
	Time   time.Time  `json:"time"`
	Size   int64      `json:"size"`
	Root   coding.Ref `json:"root"`
	// Record names the copy of this entry in the stores. It is [Snapshot.RecordName].
	Record coding.Name `json:"record"`
}

// RecordName leaves out the number, which two copies of a file may each have given to another snapshot.
func (s Snapshot) RecordName(codec *coding.Codec) coding.Name {
	facts := binary.LittleEndian.AppendUint64(nil, uint64(s.Time.UnixNano()))
	return codec.Name("snapshot", binary.LittleEndian.AppendUint64(facts, uint64(s.Size)), s.Root.Bytes())
}

// Valid reports whether the entry is as a put made it.
func (s Snapshot) Valid(codec *coding.Codec) bool {
	return s.Number > 0 && s.Number <= maxNumber && s.Size > 0 && s.Size <= MaxDiskSize && s.Record == s.RecordName(codec)
}

// Complete fills in what follows from the other fields of a new file, and checks those.
func (f *File) Complete() (*coding.Codec, error) {
	codec, err := f.Codec()
	if err == nil {
		f.header, f.Folder, f.Snapshots = header{format, version}, codec.Folder(), []Snapshot{}
	}
	return codec, err
}

// Codec checks the disk's parameters, and derives its keys.
func (f *File) Codec() (*coding.Codec, error) {
	durable := 0
	for _, s := range f.Stores {
		if !s.Near {
			durable++
		}
	}
	switch {
	case len(f.Stores) > coding.MaxStores:
		return nil, fmt.Errorf("a disk can have at most %d stores", coding.MaxStores)
	case f.Need < 1:
		return nil, errors.New("at least 1 shard must be needed")
	case durable < f.Need:
		return nil, fmt.Errorf("needing %d shards takes as many durable stores, and there are %d", f.Need, durable)
	case f.Shards < f.Need || f.Shards > len(f.Stores):
		return nil, fmt.Errorf("the number of shards must be from %d, which are needed, to %d, one for each store", f.Need, len(f.Stores))
	case f.BlockSize < coding.MinBlockSize || f.BlockSize > coding.MaxBlockSize || bits.OnesCount(uint(f.BlockSize)) != 1:
		return nil, errors.New("the block size must be a power of two from 4 KiB to 4 MiB")
	}
	return coding.NewCodec(f.Key, f.Need, len(f.Stores), f.BlockSize)
}

// Parse checks all of a file. Its errors never quote the key.
func Parse(text []byte) (*File, *coding.Codec, error) {
	text, f := AsUTF8(text), new(File)
	switch err := json.Unmarshal(text, &f.header); {
	case err != nil && bytes.Contains(text, []byte(format)):
		return nil, nil, fmt.Errorf("%w: it is not valid JSON", ErrDamaged)
	case err != nil, f.Format != format:
		return nil, nil, ErrNotFog
	case f.Version > version:
		return nil, nil, ErrVersion
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	// Rewriting the file would drop them.
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(f); err != nil {
		return nil, nil, fmt.Errorf("%w: %.100s", ErrDamaged, err.Error())
	}
	codec, err := f.Codec()
	if err == nil {
		err = f.check(codec)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return f, codec, nil
}

func (f *File) check(codec *coding.Codec) error {
	if f.Version != version || f.Folder != codec.Folder() {
		return errors.New("its version, key, folder, need and block size do not fit together")
	}
	previous := 0
	for _, s := range f.Snapshots {
		if !s.Valid(codec) || s.Number <= previous || slices.Contains(f.Pruned, s.Record) {
			return fmt.Errorf("the entry of snapshot %d has been altered", s.Number)
		}
		previous = s.Number
	}
	return nil
}

// Bytes encodes the file.
func (f *File) Bytes() []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(f) // Every field can be encoded.
	return out.Bytes()
}

// Newest returns the last snapshot, or the zero value.
func (f *File) Newest() Snapshot {
	if len(f.Snapshots) == 0 {
		return Snapshot{}
	}
	return f.Snapshots[len(f.Snapshots)-1]
}

// Find returns the snapshot that has a record.
func (f *File) Find(record coding.Name) (Snapshot, bool) {
	if i := slices.IndexFunc(f.Snapshots, func(s Snapshot) bool { return s.Record == record }); i >= 0 {
		return f.Snapshots[i], true
	}
	return Snapshot{}, false
}
