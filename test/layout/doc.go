// Package layout has only tests. They hold the direction of imports, and the promise that the Go API
// stays as it was released.
package layout
