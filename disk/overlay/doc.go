// Package overlay makes any read-only disk writable, by keeping what is written in a file of its own.
//
// The base is never written, and any number of overlays may share one. An overlay records what its
// base held, and opens over no other. It is a [disk.Medium], and keeps that promise through a power
// cut. Its memory does not grow with the base or with what is written.
//
// The file is a row of 64 KiB slots: a header, a root table, and then leaf tables and clusters of the
// disk in the order in which they were first written. A slot never moves, and no table on the disk
// points at one until that is durable. docs/internals/stored-formats.md has the layout.
package overlay
