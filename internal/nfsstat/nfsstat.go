// Package nfsstat is the one place where errors become the statuses of NFS and MOUNT.
package nfsstat

import (
	"errors"
	"syscall"

	nfs "github.com/willscott/go-nfs"
)

// Error is a status that only the protocol has a reason for, such as TOOSMALL.
type Error nfs.NFSStatus

func (e Error) Error() string { return Name(nfs.NFSStatus(e)) }

// refusal is a volume's ordinary error. An error of the host's has a number too, but says nothing of the
// client's file.
type refusal interface {
	error
	Errno() syscall.Errno
}

var refusals = map[syscall.Errno]nfs.NFSStatus{
	syscall.ENOENT:       nfs.NFSStatusNoEnt,
	syscall.ENOTDIR:      nfs.NFSStatusNotDir,
	syscall.EISDIR:       nfs.NFSStatusIsDir,
	syscall.EINVAL:       nfs.NFSStatusInval,
	syscall.ENAMETOOLONG: nfs.NFSStatusNameTooLong,
	syscall.ESTALE:       nfs.NFSStatusStale,
	syscall.EACCES:       nfs.NFSStatusAccess,
	syscall.EROFS:        nfs.NFSStatusROFS,
	syscall.ELOOP:        nfs.NFSStatusInval,
	syscall.EEXIST:       nfs.NFSStatusExist,
	syscall.ENOTEMPTY:    nfs.NFSStatusNotEmpty,
	syscall.ENOSPC:       nfs.NFSStatusNoSPC,
	syscall.EDQUOT:       nfs.NFSStatusDQuot,
	syscall.EFBIG:        nfs.NFSStatusFBig,
	syscall.EMLINK:       nfs.NFSStatusMlink,
	syscall.EPERM:        nfs.NFSStatusPerm,
	syscall.ENOTSUP:      nfs.NFSStatusNotSupp,
	syscall.EXDEV:        nfs.NFSStatusXDev,
}

// ForV3 returns an error's nfsstat3. Damage, and anything else unforeseen, is an I/O error.
func ForV3(err error) nfs.NFSStatus {
	if err == nil {
		return nfs.NFSStatusOk
	}
	if refused, ok := errors.AsType[refusal](err); ok && refusals[refused.Errno()] != nfs.NFSStatusOk {
		return refusals[refused.Errno()]
	}
	if status, ok := errors.AsType[Error](err); ok {
		return nfs.NFSStatus(status)
	}
	if errors.Is(err, syscall.ENOSPC) {
		// The host's disk is full, under a sparse image or the log.
		return nfs.NFSStatusNoSPC
	}
	return nfs.NFSStatusIO
}

// ForV2 returns an error's version 2 status. RFC 1094 takes its numbers from Unix, as version 3 does.
// It omits INVAL, XDEV and MLINK, but clients know them, and U-Boot tells a link by INVAL.
// JUKEBOX stays as it is, and means that no reply is to be sent.
func ForV2(err error) nfs.NFSStatus {
	switch status := ForV3(err); {
	case status == nfs.NFSStatusBadHandle:
		return nfs.NFSStatusStale
	case status == nfs.NFSStatusNotSupp:
		return nfs.NFSStatusPerm
	case status > nfs.NFSStatusBadHandle && status != nfs.NFSStatusJukebox:
		return nfs.NFSStatusIO
	default:
		return status
	}
}

// ForMount returns an error's mountstat3, which is also the Unix error that versions 1 and 2 send.
func ForMount(err error) nfs.MountStatus {
	switch status := nfs.MountStatus(ForV3(err)); status {
	case nfs.MountStatusOk, nfs.MountStatusErrPerm, nfs.MountStatusErrNoEnt, nfs.MountStatusErrAcces,
		nfs.MountStatusErrNotDir, nfs.MountStatusErrInval, nfs.MountStatusErrNameTooLong:
		return status
	default:
		return nfs.MountStatusErrIO
	}
}

var names = map[nfs.NFSStatus]string{
	nfs.NFSStatusOk: "ok", nfs.NFSStatusPerm: "perm", nfs.NFSStatusNoEnt: "noent", nfs.NFSStatusIO: "io",
	nfs.NFSStatusNXIO: "nxio", nfs.NFSStatusAccess: "acces", nfs.NFSStatusExist: "exist",
	nfs.NFSStatusXDev: "xdev", nfs.NFSStatusNoDev: "nodev", nfs.NFSStatusNotDir: "notdir",
	nfs.NFSStatusIsDir: "isdir", nfs.NFSStatusInval: "inval", nfs.NFSStatusFBig: "fbig",
	nfs.NFSStatusNoSPC: "nospc", nfs.NFSStatusROFS: "rofs", nfs.NFSStatusMlink: "mlink",
	nfs.NFSStatusNameTooLong: "nametoolong", nfs.NFSStatusNotEmpty: "notempty", nfs.NFSStatusDQuot: "dquot",
	nfs.NFSStatusStale: "stale", nfs.NFSStatusRemote: "remote", nfs.NFSStatusBadHandle: "badhandle",
	nfs.NFSStatusNotSync: "not_sync", nfs.NFSStatusBadCookie: "bad_cookie", nfs.NFSStatusNotSupp: "notsupp",
	nfs.NFSStatusTooSmall: "toosmall", nfs.NFSStatusServerFault: "serverfault",
	nfs.NFSStatusBadType: "badtype", nfs.NFSStatusJukebox: "jukebox", opNotSupp: "notsupp",
}

// Name is a status's name in RFC 1813, in lower case and without its prefix.
func Name(status nfs.NFSStatus) string {
	if name, ok := names[status]; ok {
		return name
	}
	return "unknown"
}
