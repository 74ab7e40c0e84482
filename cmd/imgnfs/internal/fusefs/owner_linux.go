//go:build !(386 || arm || mips || mipsle)

package fusefs

import "github.com/hanwen/go-fuse/v2/fuse"

// Linux lets only a file's owner set its ACL, which is how install, cp and sed -i set a mode. They do so on a file that
// they have just made or changed, so the replies to those requests name the user as the owner. No program sees that:
// the attributes have expired already, and stat(2) asks again.

// needsLoan reports whether the kernel would refuse the user, in spite of root's rights in the image.
func (fs *fileSystem) needsLoan(attr *fuse.Attr) bool {
	user := uint32(fs.options.User.UID)
	return user != 0 && attr.Uid != user && !fs.options.AllowOthers
}

// lendOwnership changes a reply's owner if that is needed. The reply's attributes must then expire at once.
func (fs *fileSystem) lendOwnership(id nodeID, attr *fuse.Attr) (isLent bool) {
	if isLent = fs.needsLoan(attr); isLent {
		attr.Uid = uint32(fs.options.User.UID)
		fs.inodes.swapLent(id, true)
	}
	return isLent
}

// prolongLoan comes before the true attributes are sent. The loan outlasts one stat(2), as those programs make:
// the kernel passes on a reply that an invalidation has overtaken, but does not keep it.
func (fs *fileSystem) prolongLoan(id nodeID, attr *fuse.Attr) {
	if fs.needsLoan(attr) && fs.inodes.swapLent(id, false) {
		fs.kernel.dropAttributes(id)
	}
}
