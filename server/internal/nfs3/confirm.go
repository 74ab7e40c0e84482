package nfs3

import "github.com/imgnfs/imgnfs/adapter"

// These answer a call that ran before a restart. They give no attributes from before the change, so the client
// drops what it has cached (section 2.6, wcc_data).

// confirmChange is for SETATTR, REMOVE and RMDIR.
func (r request) confirmChange(n adapter.Node) {
	r.succeeds(nil)
	r.putChange(adapter.Change{After: n})
}

// confirmWrite says FILE_SYNC even of an unstable write, since a receipt is durable only with its data.
func (r request) confirmWrite(file adapter.Node) {
	_, _, count := r.handle(), r.Args.Uint64(), r.Args.Uint32()
	r.confirmChange(file)
	r.Reply.Uint32(count, fileSync)
	r.Reply.Uint64(uint64(file.Export().WriteVerifier()))
}

func (r request) confirmMake(made adapter.Node) {
	r.succeeds(nil)
	r.putPostOpHandle(made)
	r.putPostOpAttr(made)
	r.putChange(adapter.Change{})
}

func (r request) confirmRename(fromDir adapter.Node) {
	r.confirmChange(fromDir)
	r.putChange(adapter.Change{})
}

func (r request) confirmLink(file adapter.Node) {
	r.succeedsOn(file, nil)
	r.putChange(adapter.Change{})
}

func (r request) confirmSetACL(n adapter.Node) { r.succeedsOn(n, nil) }
