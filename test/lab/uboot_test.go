package lab

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"net"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// answer plays the least of RFC 1094 that U-Boot needs, for one file called "kernel".
func answer(call, file []byte) []byte {
	const (
		portmapper, mount, nfs  = 100000, 100005, 100003
		lookup, read, noEntry   = 4, 6, 2
		handleSize, attrsSize   = 32, 68
		headerSize, verifierEnd = 32, 8
	)
	word := func(data []byte, i int) int { return int(binary.BigEndian.Uint32(data[4*i:])) }
	reply := append(bytes.Clone(call[:4]), 0, 0, 0, 1)
	put := func(value, zeros int) {
		reply = append(binary.BigEndian.AppendUint32(reply, uint32(value)), make([]byte, zeros)...)
	}
	put(0, 12) // accepted, no verifier, success
	program, procedure, args := word(call, 3), word(call, 5), call[headerSize+word(call, 7)+verifierEnd:]
	switch {
	case program == portmapper:
		put(111, 0)
	case program == mount, procedure == lookup && bytes.Contains(args, []byte("kernel")):
		put(0, handleSize+attrsSize)
	case program == nfs && procedure == read:
		rest := file[min(word(args[handleSize:], 0), len(file)):]
		data := rest[:min(word(args[handleSize:], 1), len(rest))]
		put(0, attrsSize)
		put(len(data), 0)
		reply = append(reply, data...)
	default:
		put(noEntry, 0)
	}
	return reply
}

func TestUBoot(t *testing.T) {
	t.Parallel()
	if !Enter(t) {
		return
	}
	file := testimage.Noise("kernel", 10_000)
	server, err := net.ListenPacket("udp", HostAddress+":111")
	testenv.Check(t, err)
	defer server.Close()
	go func() {
		for call := make([]byte, 2048); ; {
			n, client, err := server.ReadFrom(call)
			if err != nil {
				return
			}
			_, _ = server.WriteTo(answer(call[:n], file), client)
		}
	}()

	board := UBoot(t)
	if _, _, err := board.TryFetch("/boot/absent"); err == nil || !strings.Contains(err.Error(), "lookup fail") {
		t.Errorf("fetching an absent file: got %v", err)
	}
	if size, crc := board.Fetch("/my boot/kernel"); size != int64(len(file)) || crc != crc32.ChecksumIEEE(file) {
		t.Errorf("got %d bytes with CRC %08x, want %d with %08x", size, crc, len(file), crc32.ChecksumIEEE(file))
	}
}
