//go:build !linux && !darwin && !freebsd

package filewatch

// hasLateTimes holds on Windows, which promises a file's time only once its writers have closed it.
func hasLateTimes(uintptr) bool { return true }
