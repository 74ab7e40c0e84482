// Package lvm reads the metadata of LVM2, and maps linear and striped logical volumes onto the disk that
// holds them. It never writes metadata.
//
// Call [ReadPhysicalVolume] for each partition, or for the whole disk, and give all that it finds to [Assemble].
// A logical volume that cannot be mapped is listed with the reason, and so is one that must not be written.
// The metadata is untrusted. docs/reference/lvm.md has the limits.
package lvm
