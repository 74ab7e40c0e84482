package writable

import "github.com/imgnfs/imgnfs/volume"

// view is the engine with fine times and without hidden names, and halts the volume on damage. Its user holds
// the state lock.
type view struct{ v *fileSystem }

func (r view) Info() volume.Info { return r.v.info() }

func (r view) Root() volume.Ref { return r.v.times.root }

func (r view) Usage() (volume.Usage, error) {
	usage, err := r.v.engine.Usage()
	return usage, r.v.haltOnDamage(err)
}

func (r view) withFineTimes(attr volume.Attr, err error) (volume.Attr, error) {
	if err == nil {
		r.v.times.apply(&attr)
		if r.v.unlinked.has(&attr) {
			attr.Links = 0
		}
	}
	return attr, r.v.haltOnDamage(err)
}

func (r view) Attr(node volume.Ref) (volume.Attr, error) {
	return r.withFineTimes(r.v.engine.Attr(node))
}

func (r view) Lookup(dir volume.Ref, name string) (volume.Attr, error) {
	attr, err := r.v.engine.Lookup(dir, name)
	if err == nil && r.v.unlinked.hides(attr.FileID, name) {
		return volume.Attr{}, errHidden
	}
	return r.withFineTimes(attr, err)
}

func (r view) List(dir volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	return r.v.haltOnDamage(r.v.engine.List(dir, from, detail, func(e *volume.Entry) bool {
		if r.v.unlinked.hides(e.FileID, e.Name) {
			return true
		}
		if detail == volume.WithAttrs && r.v.haltOnDamage(e.AttrErr) == nil {
			r.v.times.apply(&e.Attr)
		}
		return visit(e)
	}))
}

func (r view) ReadLink(link volume.Ref) (string, error) {
	target, err := r.v.engine.ReadLink(link)
	return target, r.v.haltOnDamage(err)
}

func (r view) Read(file volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	n, attr, err := r.v.engine.Read(file, p, off)
	attr, err = r.withFineTimes(attr, err)
	return n, attr, err
}

func (r view) Map(file volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	return r.v.haltOnDamage(r.v.engine.Map(file, off, length, visit))
}

// lockedView takes the lock that the caller must give up.
func (v *fileSystem) lockedView() view {
	v.state.RLock()
	return view{v}
}

// Root implements [volume.Volume].
func (v *fileSystem) Root() volume.Ref { return v.times.root }

// Usage implements [volume.Volume].
func (v *fileSystem) Usage() (volume.Usage, error) {
	defer v.state.RUnlock()
	return v.lockedView().Usage()
}

// Attr implements [volume.Volume].
func (v *fileSystem) Attr(node volume.Ref) (volume.Attr, error) {
	defer v.state.RUnlock()
	return v.lockedView().Attr(node)
}

// Lookup implements [volume.Volume].
func (v *fileSystem) Lookup(dir volume.Ref, name string) (volume.Attr, error) {
	defer v.state.RUnlock()
	return v.lockedView().Lookup(dir, name)
}

// List implements [volume.Volume].
func (v *fileSystem) List(dir volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	defer v.state.RUnlock()
	return v.lockedView().List(dir, from, detail, visit)
}

// ReadLink implements [volume.Volume].
func (v *fileSystem) ReadLink(link volume.Ref) (string, error) {
	defer v.state.RUnlock()
	return v.lockedView().ReadLink(link)
}

// Read implements [volume.Volume].
func (v *fileSystem) Read(file volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	defer v.state.RUnlock()
	return v.lockedView().Read(file, p, off)
}

// Map implements [volume.Volume].
func (v *fileSystem) Map(file volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	defer v.state.RUnlock()
	return v.lockedView().Map(file, off, length, visit)
}
