package server

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/server/internal/auth"
	"github.com/imgnfs/imgnfs/server/internal/callback"
	"github.com/imgnfs/imgnfs/server/internal/locks"
	"github.com/imgnfs/imgnfs/server/internal/nsm"
	"github.com/imgnfs/imgnfs/volume"
)

// DefaultGrace is how long clients have to reclaim their locks after a restart.
const DefaultGrace = 45 * time.Second

func (s *Server) newMonitor(p plan) *nsm.Monitor {
	config := nsm.Config{
		Grace: cmp.Or(s.config.Grace, DefaultGrace), Table: new(locks.Table), Auth: s.auth, Logger: s.config.Logger,
		Dialer: &callback.Dialer{PortmapPort: s.config.clientPortmapPort, Registrations: &s.registrations}, Tasks: callback.NewTasks(),
	}
	if s.config.LockDir != "" && s.config.Core == Native {
		// Only one server at a time can listen on an address, so no other uses this file.
		host := strings.NewReplacer(":", "_", "%", "_").Replace(p.hosts[0].addr.String())
		config.File = filepath.Join(s.config.LockDir, fmt.Sprintf("locks-%s-%d.json", host, p.port))
	}
	return nsm.New(config)
}

// releaseUnlisted frees the locks of clients that have lost their access, and so cannot unlock.
func (s *Server) releaseUnlisted() {
	s.monitor.Table.Release(func(client locks.Client, file locks.File) bool {
		return !s.auth.Lists(client.Addr, auth.NameIn(file.Export))
	})
}

// LockKind is what a [Lock] keeps others from.
type LockKind string

// The kinds of lock.
const (
	ReadLock  LockKind = "read"
	WriteLock LockKind = "write"
	// ShareLock is a Windows or DOS client's reservation of a whole file.
	ShareLock LockKind = "share"
)

// Lock is a lock that a client holds or waits for.
type Lock struct {
	Client netip.Addr
	// Name is what the client calls itself, fit to print.
	Name string
	// Process is the client's number for the owner. On Linux it is not a process id.
	Process int32
	// Export is a path such as "/card/p1", and FileID the inode number that clients see.
	Export string
	FileID volume.FileID
	Kind   LockKind
	// A Length of zero reaches to the end of the file.
	Offset, Length uint64
	Waiting        bool
}

// Locks lists the locks by export, file and offset. It never waits for a disk.
func (s *Server) Locks() []Lock {
	var all []Lock
	for _, e := range s.monitor.Table.List() {
		kind := ReadLock
		if e.IsShare {
			kind = ShareLock
		} else if e.Exclusive {
			kind = WriteLock
		}
		all = append(all, Lock{e.Addr, printable.Text(e.Name), e.Process, e.File.Export, e.File.ID, kind, e.First, e.Length(), e.Waiting})
	}
	slices.SortStableFunc(all, func(a, b Lock) int {
		return cmp.Or(cmp.Compare(a.Export, b.Export), cmp.Compare(a.FileID, b.FileID), cmp.Compare(a.Offset, b.Offset))
	})
	return all
}
