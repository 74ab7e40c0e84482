package nfs2

import "github.com/imgnfs/imgnfs/adapter"

// These answer a call that ran before a restart.

func (r request) confirmWithAttr(n adapter.Node) { r.putAttrStat(n, nil) }

func (r request) confirmMake(made adapter.Node) { r.putDirOpResult(made, nil) }

func (r request) confirm(adapter.Node) { r.succeeds(nil) }
