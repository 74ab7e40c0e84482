package nfsstat

import nfs "github.com/willscott/go-nfs"

// opNotSupp is Sun's NFSERR_OPNOTSUPP, which version 2 of NFSACL has and that of NFS lacks.
const opNotSupp nfs.NFSStatus = 45

// ForACL2 returns an error's status in version 2 of NFSACL.
func ForACL2(err error) nfs.NFSStatus {
	if ForV3(err) == nfs.NFSStatusNotSupp {
		return opNotSupp
	}
	return ForV2(err)
}
