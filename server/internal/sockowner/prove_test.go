package sockowner

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// These follow XNU's headers field by field, so that they check the parser's offsets.
type (
	xinpcbN struct {
		Len, Kind              uint32
		Inpp                   uint64
		ForeignPort, LocalPort [2]byte
		Ppcb, Gencnt           uint64
		Flags, Flow            uint32
		Vflag, TTL, Proto, _   uint8
		Foreign, Local         [4][4]byte
		_                      [24]byte
	}
	xsocketN struct {
		Len, Kind                              uint32
		So                                     uint64
		Type, _                                int16
		Options                                uint32
		Linger, State                          int16
		Pcb                                    uint64
		Protocol, Family                       int32
		Qlen, Incqlen, Qlimit, Timeo, Error, _ uint16
		Pgid, Oobmark, UID, LastPid, EPid      uint32
		_                                      uint32 // Padding up to the next record.
	}
)

func TestTheOwnerIsFoundInAMacOSSocketList(t *testing.T) {
	server, mine, theirs := netip.MustParseAddrPort("127.0.0.1:50000"), netip.MustParseAddrPort("127.0.0.1:50001"), netip.MustParseAddrPort("127.0.0.2:50001")
	var list bytes.Buffer
	testenv.Check(t, binary.Write(&list, binary.LittleEndian, [6]uint32{24, kindSocket}))
	for _, c := range []struct {
		local, foreign netip.AddrPort
		uid            uint32
	}{{server, theirs, 501}, {theirs, server, 502}, {mine, server, 501}} {
		pcb := xinpcbN{Len: 104, Kind: kindInPCB}
		pcb.Local[3], pcb.Foreign[3] = c.local.Addr().As4(), c.foreign.Addr().As4()
		binary.BigEndian.PutUint16(pcb.LocalPort[:], c.local.Port())
		binary.BigEndian.PutUint16(pcb.ForeignPort[:], c.foreign.Port())
		testenv.Check(t, binary.Write(&list, binary.LittleEndian, pcb))
		testenv.Check(t, binary.Write(&list, binary.LittleEndian, xsocketN{Len: 76, Kind: kindSocket, UID: c.uid}))
	}
	for caller, want := range map[netip.AddrPort]int{mine: 501, theirs: 502} {
		if got, err := ownerInPCBList(list.Bytes(), caller, server); got != want || err != nil {
			t.Errorf("%v belongs to %d (%v), want %d", caller, got, err, want)
		}
	}
	for size := range list.Len() - 4 {
		if uid, err := ownerInPCBList(list.Bytes()[:size], mine, server); !errors.Is(err, ErrGone) {
			t.Fatalf("a list cut at %d gave %d, %v", size, uid, err)
		}
	}
}
