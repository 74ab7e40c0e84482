package nsm

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
)

const (
	formatVersion = 1
	maxFileSize   = 1 << 20
)

// record is the file's content.
type record struct {
	Version int   `json:"version"`
	State   State `json:"state"`
	// Clients may hold locks.
	Clients []link `json:"clients"`
}

// link is a client's address, and the one by which it knows the server.
type link struct {
	Client netip.Addr `json:"client"`
	Server netip.Addr `json:"server"`
}

// load returns the zero record if there is no file.
func load(path string) (record, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return record{}, nil
	} else if err != nil {
		return record{}, err
	}
	defer file.Close()
	var r record
	switch err := json.NewDecoder(io.LimitReader(file, maxFileSize)).Decode(&r); {
	case err != nil:
		return record{}, err
	case r.Version != formatVersion:
		return record{}, fmt.Errorf("its format is version %d, and this program reads %d", r.Version, formatVersion)
	case r.State <= 0 || r.State%2 == 0 || len(r.Clients) > 2*maxClients || slices.ContainsFunc(r.Clients, func(l link) bool { return !l.Client.IsValid() }):
		return record{}, errors.New("its state number or its list of clients is impossible")
	}
	return r, nil
}

// save replaces the file whole, and durably.
func save(path string, r record) error {
	content, err := json.MarshalIndent(r, "", "\t")
	if err != nil {
		return err
	}
	folder, name := disk.HostFolder(filepath.Dir(path)), filepath.Base(path)
	file, err := folder.Create(name + ".new")
	if err != nil {
		return err
	}
	_, err = file.WriteAt(append(content, '\n'), 0)
	if err = errors.Join(err, file.Flush(), file.Close()); err != nil {
		return err
	}
	if err := folder.Rename(name+".new", name); err != nil {
		return err
	}
	return folder.Flush()
}
