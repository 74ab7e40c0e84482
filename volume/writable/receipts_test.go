package writable_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Engines read the notes, and expiry takes one away. It takes the race detector to see the two collide.
func TestReceiptsExpireInAnIdleVolumeThatIsBeingRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serve(t, blank(), options{delay: time.Second})
		s.expect(s.volume.Update(volume.Transaction{}, func(e volume.Editor) error {
			return e.(volume.ReceiptEditor).AddReceipt([]byte("done"), 1)
		}), nil)
		time.Sleep(disk.ReceiptLifetime - time.Second)
		s.expectState(state{files: true})
		time.Sleep(time.Second)
		_, err := s.volume.Attr(theFile)
		s.expect(err, nil)
		synctest.Wait()
		s.expectState(state{})
		s.expect(s.volume.Close(), nil)
	})
}
