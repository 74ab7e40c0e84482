package rpc

import (
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// RFC 5531, section 8.2 and appendix A.
const (
	maxAuthBody    = 400
	maxMachineName = 255
	maxGroups      = 16
)

// The ids of AUTH_UNIX.
type (
	// UID is a user's.
	UID uint32
	// GID is a group's.
	GID uint32
)

// Credential is who a caller claims to be. Nothing proves it.
type Credential struct {
	// Flavor is AUTH_NONE or AUTH_UNIX. Only the second carries ids.
	Flavor nfs.AuthFlavor
	UID    UID
	GID    GID
	Groups []GID
}

// decode reads the credential and the verifier, reusing the storage of Groups.
func (c *Credential) decode(d *xdr.Decoder) error {
	*c = Credential{Flavor: nfs.AuthFlavor(d.Uint32()), Groups: c.Groups[:0]}
	body := xdr.NewDecoder(d.Opaque(maxAuthBody))
	switch c.Flavor {
	case nfs.AuthFlavorNull:
	case nfs.AuthFlavorUnix:
		body.Uint32() // stamp
		body.Opaque(maxMachineName)
		c.UID, c.GID = UID(body.Uint32()), GID(body.Uint32())
		for range body.AtMost(maxGroups) {
			c.Groups = append(c.Groups, GID(body.Uint32()))
		}
	default:
		return ErrBadCredential
	}
	if d.Err() != nil || body.Err() != nil {
		return ErrBadCredential
	}
	d.Uint32() // Neither flavour has a verifier to check, so any that is well formed will do.
	if d.Opaque(maxAuthBody); d.Err() != nil {
		return errBadVerifier
	}
	return nil
}

func (c *Credential) encode(e *xdr.Encoder) {
	var body xdr.Encoder
	if c.Flavor == nfs.AuthFlavorUnix {
		body.Uint32(0)        // stamp
		body.String("imgnfs") // machinename
		body.Uint32(uint32(c.UID), uint32(c.GID), uint32(len(c.Groups)))
		for _, group := range c.Groups {
			body.Uint32(uint32(group))
		}
	}
	e.Uint32(uint32(c.Flavor))
	e.Opaque(body.Bytes())
	encodeNoVerifier(e)
}

func encodeNoVerifier(e *xdr.Encoder) { e.Uint32(uint32(nfs.AuthFlavorNull), 0) }
