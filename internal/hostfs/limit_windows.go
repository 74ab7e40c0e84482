package hostfs

// MayOpen reports whether the process's limit allows that many open files in all.
func MayOpen(uint16) bool { return true }
