// Package localmount puts an export on a folder of this host, through FUSE or a private NFS server, and
// takes it off again without losing a write.
//
// [Reserve] refuses what can be refused before the image is opened, [Reservation.Mount] mounts, and
// [Mount.Serve] waits for the end. That always comes in one order: the kernel lets go of the file system,
// which it does only once its dirty pages are written, then the front end stops, and then the image is
// closed. Leaving the mount table is not enough, since a lazy unmount leaves open files working.
//
// Each mount has a record and a socket in a private folder, by which [Unmount] finds its process and
// learns how the last flush went. A record whose socket is dead is that of a killed run.
package localmount
