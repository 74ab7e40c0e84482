package report

import (
	"errors"
	"io/fs"
	"net/netip"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/internal/recent"
	"github.com/imgnfs/imgnfs/server"
)

// Server is the output of status --json, and of the status page's /status.json.
type Server struct {
	Version string         `json:"version"`
	Listen  netip.AddrPort `json:"listen"`
	Started time.Time      `json:"started"`
	Time    time.Time      `json:"time"`
	Exports []Export       `json:"exports"`
	Clients []Client       `json:"clients"`
	Locks   []Lock         `json:"locks"`
}

// Export is one image or card reader.
type Export struct {
	Name   string             `json:"name"`
	Source string             `json:"source"`
	State  adapter.DriveState `json:"state"`
	Detail string             `json:"detail,omitempty"`
	// Changed is what another program did to a writable export's image, which has ended the writing.
	Changed string `json:"changed,omitempty"`
	// Outage is why a remote image cannot be reached.
	Outage string `json:"outage,omitempty"`
	// Disk's partitions are writable if they are so now.
	Disk         *Image   `json:"disk,omitempty"`
	Notes        []string `json:"notes"`
	ReadBytes    uint64   `json:"read_bytes"`
	WrittenBytes uint64   `json:"written_bytes"`
	Mount        []Mount  `json:"mount_commands"`
}

// Client is a host that has called.
type Client struct {
	Address     netip.Addr `json:"address"`
	Protocols   []string   `json:"protocols"`
	Connections int        `json:"connections"`
	Calls       uint64     `json:"calls"`
	LastCall    time.Time  `json:"last_call"`
	Mounts      []string   `json:"mounts"`
}

// Lock is a lock or a share that is held or waited for.
type Lock struct {
	Client     netip.Addr `json:"client"`
	ClientName string     `json:"client_name"`
	Process    int32      `json:"process"`
	Export     string     `json:"export"`
	FileID     uint64     `json:"file_id"`
	Kind       string     `json:"kind"`
	Offset     uint64     `json:"offset"`
	// Length is zero for a lock to the end of the file.
	Length  uint64 `json:"length"`
	Waiting bool   `json:"waiting"`
}

// patience is how long a slow card may hold up a report.
const patience = time.Second

// Reporter describes a running server. Its fields must not change once it is in use.
type Reporter struct {
	Version  string
	Started  time.Time
	Server   *server.Server
	Endpoint Endpoint
	Drives   func() []*adapter.Drive

	mu sync.Mutex // guards views
	// views holds what each image looked like when it last answered.
	views map[*adapter.Image]*recent.Value[view]
}

type view struct {
	disk  *Image
	notes []string
}

// Report never waits long for a card. reached is as for [Endpoint.Mount].
func (r *Reporter) Report(reached string) Server {
	report := Server{
		Version: r.Version, Listen: r.Endpoint.Addr, Started: r.Started,
		Exports: r.exports(reached), Time: time.Now(), Clients: []Client{}, Locks: []Lock{},
	}
	for _, c := range r.Server.Clients() {
		report.Clients = append(report.Clients, Client{
			c.Addr, append([]string{}, c.Protocols...), c.Connections, c.Calls, c.LastSeen, append([]string{}, c.Mounts...),
		})
	}
	for _, l := range r.Server.Locks() {
		report.Locks = append(report.Locks, Lock{
			l.Client, l.Name, l.Process, l.Export, uint64(l.FileID), string(l.Kind), l.Offset, l.Length, l.Waiting,
		})
	}
	return report
}

func (r *Reporter) exports(reached string) []Export {
	drives := r.Drives()
	exports := make([]Export, len(drives))
	var all sync.WaitGroup
	defer all.Wait()

	r.mu.Lock()
	defer r.mu.Unlock()
	earlier := r.views
	r.views = make(map[*adapter.Image]*recent.Value[view])
	for i, drive := range drives {
		status := drive.Status()
		exports[i] = r.outline(drive, status, reached)
		if status.Image == nil {
			continue
		}
		last := earlier[status.Image]
		if last == nil {
			last = new(recent.Value[view])
		}
		r.views[status.Image] = last
		all.Go(func() { exports[i].addContents(last, status) })
	}
	return exports
}

// outline is what can be said without touching the disk.
func (r *Reporter) outline(drive *adapter.Drive, status adapter.DriveStatus, reached string) Export {
	x := Export{Name: drive.Name(), Source: drive.Path(), State: status.State, Detail: Detail(status), Notes: []string{}}
	if status.ChangeErr != nil {
		x.Changed = printable.Text(status.ChangeErr.Error())
		x.Notes = append(x.Notes, "once the other program has finished, resume writing with: imgnfs eject --undo "+printable.Word(x.Name))
	}
	if err := status.Outage(); err != nil {
		x.Outage = causeOf(err)
	}
	if x.Outage != "" && !status.Awaited {
		x.Notes = append(x.Notes, x.Outage+"; what is cached is served, and clients wait for the rest")
	}
	for _, export := range status.Exports {
		x.ReadBytes += export.BytesRead()
		x.WrittenBytes += export.BytesWritten()
	}
	for _, system := range []System{Linux, MacOS, Windows, UBoot, FreeBSD} {
		path := "/" + drive.Name()
		if system == UBoot && len(status.Exports) > 1 {
			path = status.Exports[1].Path()
		}
		x.Mount = append(x.Mount, r.Endpoint.Mount(system, reached, path))
	}
	return x
}

func (x *Export) addContents(last *recent.Value[view], status adapter.DriveStatus) {
	source := x.Source
	contents, fresh := last.Get(func() view {
		disk := OnImage(source, status.Image)
		for i, p := range status.Image.Partitions {
			disk.Partitions[i].Writable = p.Writable()
		}
		return view{&disk, Notes(source, status.Image)}
	}, patience)
	x.Disk, x.Notes = contents.disk, append(x.Notes, contents.notes...)
	if !fresh {
		x.Detail = "the disk is slow to answer, so these figures may be old"
	}
}

// Detail says more about a drive's state, or is empty.
func Detail(status adapter.DriveStatus) string {
	if status.Awaited && status.Err != nil {
		return "not open yet, so clients wait: " + causeOf(status.Err)
	} else if status.Awaited {
		return "not open yet, so clients wait"
	}
	switch status.State {
	case adapter.Opening:
		if status.Changes > 0 {
			return "waiting until another program has finished with the image"
		}
		return "waiting for the card to answer"
	case adapter.Empty:
		return "no card in the reader"
	case adapter.Unplugged:
		return "nothing is at this path yet"
	case adapter.Ejected:
		if status.Err != nil {
			return "released, but its last changes could not be written"
		}
		return "released, and safe to pull"
	case adapter.Unusable:
		if status.Changes > 0 {
			return "the image was changed, and cannot be served as it is now: " + causeOf(status.Err)
		}
		return "the card cannot be served: " + causeOf(status.Err)
	}
	switch {
	case status.ChangeErr != nil:
		return "read-only, as " + printable.Text(status.ChangeErr.Error())
	case status.WriteProtected:
		return "read-only, as the card is write-protected"
	case !status.Writable:
		return "read-only, as it is not exported for writing"
	}
	return ""
}

// causeOf leaves out the operation and the path.
func causeOf(err error) string {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	return printable.Text(err.Error())
}
