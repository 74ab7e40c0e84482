package load

import (
	"cmp"
	"errors"
	"regexp"
	"strings"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

const (
	listingSize = 8192
	maxPages    = 4 * maxSlots
	// maxLevels is the run's folder, a round's, its subfolder and a folder in that.
	maxLevels = 4
)

// The files with which a run finds out about the server.
const probeFile, probeLink, probeSymlink = "probe", "probe1", "probe2"

// ours matches every name that a run makes inside its folder. It removes no other.
var ours = regexp.MustCompile(`^(c\d+s\d+r\d+|` + subfolder + `|n\d|probe\d?)$`)

var (
	errEndlessListing = errors.New("a listing does not end")
	errTooDeep        = errors.New("it holds folders that this run did not make")
)

// client is an NFS client for one call at a time.
type client struct {
	nfs    nfsclient.Client
	caller *wire.Caller
}

func newClient(l *wire.Link, version rpc.Version) *client {
	caller := l.NewCaller()
	return &client{nfsclient.Client{Version: version, Via: caller}, caller}
}

// do ignores bytes after the end of a reply, as real clients do.
func (c *client) do(request wire.Request, send func() error) (*wire.Call, error) {
	call, err := c.caller.Do(request, send)
	if errors.Is(err, nfsclient.ErrTrailing) {
		err = nil
	}
	return call, err
}

// callUnjudged makes a call that has no faults and is not judged.
func (c *client) callUnjudged(label string, send func() error) error {
	call, err := c.do(wire.Request{Label: label}, send)
	call.Forget()
	return err
}

// list counts a folder's names, in lower case. It passes each READDIR through ask.
func (c *client) list(folder nfsclient.Handle, ask func(send func() error) error) (map[string]int, error) {
	names := make(map[string]int)
	var page nfsclient.Page
	for range maxPages {
		err := ask(func() (err error) {
			page, err = c.nfs.ReadDirAfter(folder, page, listingSize)
			return err
		})
		repeats := false
		for _, e := range page.Entries {
			if name := strings.ToLower(e.Name); ours.MatchString(name) && len(names) < maxPages {
				names[name]++
				repeats = repeats || names[name] > 2
			}
		}
		if err != nil || page.EOF {
			return names, err
		}
		if repeats || len(page.Entries) == 0 {
			break
		}
	}
	return names, errEndlessListing
}

// removeFolder removes a folder and what the run made in it. It goes by handle, so no link is followed.
func (c *client) removeFolder(parent nfsclient.Handle, name string) error {
	return c.removeTree(parent, name, maxLevels)
}

func (c *client) removeTree(parent nfsclient.Handle, name string, levels int) error {
	var handle nfsclient.Handle
	var attr nfsclient.Attr
	err := c.callUnjudged("LOOKUP "+name, func() (err error) {
		handle, attr, err = c.nfs.Lookup(parent, name)
		return err
	})
	if err == nil && attr.Type == 0 {
		err = c.callUnjudged("GETATTR "+name, func() (err error) {
			attr, err = c.nfs.GetAttr(handle)
			return err
		})
	}
	unlink, label := c.nfs.Remove, "REMOVE "
	if err == nil && attr.Type == nfs.FileTypeDirectory {
		unlink, label, err = c.nfs.Rmdir, "RMDIR ", c.empty(handle, levels)
	}
	if err == nil {
		err = c.callUnjudged(label+name, func() error {
			_, err := unlink(parent, name)
			return err
		})
	}
	if hasStatus(err, nfs.NFSStatusNoEnt) {
		return nil
	}
	return err
}

func (c *client) empty(folder nfsclient.Handle, levels int) error {
	if levels == 0 {
		return errTooDeep
	}
	names, err := c.list(folder, func(send func() error) error { return c.callUnjudged("READDIR", send) })
	for name := range names {
		err = cmp.Or(err, c.removeTree(folder, name, levels-1))
	}
	return err
}
