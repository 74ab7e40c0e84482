//go:build !linux && !darwin && !freebsd

package localmount

import (
	"context"
	"os"
)

// Background fails, as this system has no local mounts.
func Background(context.Context) (succeeded bool, err error) { return false, errNoLocalMounts }

func leaveCaller(*os.File) error                     { return errNoLocalMounts }
func readTable() (table, error)                      { return nil, errNoLocalMounts }
func checkNFSClient() error                          { return errNoLocalMounts }
func mountNFS(Source, nfsMount) (func() bool, error) { return nil, errNoLocalMounts }
func unmount(entry) error                            { return errNoLocalMounts }
func detach(entry) error                             { return errNoLocalMounts }
func writeBack(entry)                                {}
func isDead(entry) bool                              { return false }
func holders([]device, string) []string              { return nil }
func isLockedByAnother(*os.File) bool                { return false }
func isPrivateFolder(string, int) bool               { return false }
