package server_test

import (
	"bytes"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// Large replies are sent from the host's cache, in which a file's blocks change under the reader.
func TestALargeReadShowsOneVersionOfItsOwnFile(t *testing.T) {
	const size, rounds = mib, 12
	s := startWritable(t, server.Config{})
	writer, reader := s.dial(t, "tcp", 3), s.dial(t, "tcp", 3)
	writer.inEach(func(dir nfsclient.Handle, _ bool) {
		own, other := writer.create(dir, "own"), writer.create(dir, "other")
		fill := func(file nfsclient.Handle, value byte) {
			testenv.Check(t, errOf(writer.Write(file, 0, bytes.Repeat([]byte{value}, size), nfsclient.Unstable)))
		}
		done := make(chan struct{})
		var reading sync.WaitGroup
		reading.Go(func() {
			for running := true; running; {
				select {
				case <-done:
					running = false
				default:
				}
				data, _, err := reader.Read(own, 0, size/2)
				if err != nil || len(data) > 0 && (data[0] == 0 || data[0] > 2*rounds || bytes.Count(data, data[:1]) != size/2) {
					t.Errorf("got %v, or %d bytes that are not one version of the file", err, len(data))
					return
				}
			}
		})
		defer reading.Wait()
		defer close(done)
		// The volume is too small for all this, so the two files get each other's blocks.
		for round := range byte(rounds) {
			fill(own, 2*round+1)
			fill(own, 2*round+2)
			for _, file := range []nfsclient.Handle{own, other} {
				testenv.Check(t, errOf(writer.SetAttr(file, nfsclient.Settings{Size: new(uint64)}, nil)))
			}
			fill(other, 0xff)
		}
	})
}
