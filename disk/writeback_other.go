//go:build !linux

package disk

import "os"

func writesReportWriteBack(*os.File) bool { return false }

func isLackOfRoom(error) bool { return false }

func dropCached(*os.File) {}
