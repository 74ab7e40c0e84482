//go:build !unix

package container

import "os"

func inodeStamp(*os.File) string { return "" }
