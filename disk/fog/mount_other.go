//go:build !unix

package fog

// mountPoint is not known here. A drive that is absent has no folders to mistake for its own.
func mountPoint(string) string { return "" }
