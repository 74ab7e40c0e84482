package writable

import "github.com/imgnfs/imgnfs/volume"

// view is the engine with fine times and an eye for damage. Its user holds the state lock.
type view struct{ v *Volume }

func (r view) Info() volume.Info { return r.v.info() }

func (r view) Root() volume.Ref { return r.v.times.root }

func (r view) Usage() (volume.Usage, error) {
	usage, err := r.v.engine.Usage()
	return usage, r.v.watch(err)
}

func (r view) refined(attr volume.Attr, err error) (volume.Attr, error) {
	if err == nil {
		r.v.times.refine(&attr)
	}
	return attr, r.v.watch(err)
}

func (r view) Attr(node volume.Ref) (volume.Attr, error) { return r.refined(r.v.engine.Attr(node)) }

func (r view) Lookup(dir volume.Ref, name string) (volume.Attr, error) {
	return r.refined(r.v.engine.Lookup(dir, name))
}

func (r view) List(dir volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	return r.v.watch(r.v.engine.List(dir, from, detail, func(e *volume.Entry) bool {
		if detail == volume.WithAttrs && r.v.watch(e.AttrErr) == nil {
			r.v.times.refine(&e.Attr)
		}
		return visit(e)
	}))
}

func (r view) ReadLink(link volume.Ref) (string, error) {
	target, err := r.v.engine.ReadLink(link)
	return target, r.v.watch(err)
}

func (r view) Read(file volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	n, attr, err := r.v.engine.Read(file, p, off)
	attr, err = r.refined(attr, err)
	return n, attr, err
}

func (r view) Map(file volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	return r.v.watch(r.v.engine.Map(file, off, length, visit))
}

// reading takes the lock that the caller must give up.
func (v *Volume) reading() view {
	v.state.RLock()
	return view{v}
}

// Root implements [volume.Volume].
func (v *Volume) Root() volume.Ref { return v.times.root }

// Usage implements [volume.Volume].
func (v *Volume) Usage() (volume.Usage, error) {
	defer v.state.RUnlock()
	return v.reading().Usage()
}

// Attr implements [volume.Volume].
func (v *Volume) Attr(node volume.Ref) (volume.Attr, error) {
	defer v.state.RUnlock()
	return v.reading().Attr(node)
}

// Lookup implements [volume.Volume].
func (v *Volume) Lookup(dir volume.Ref, name string) (volume.Attr, error) {
	defer v.state.RUnlock()
	return v.reading().Lookup(dir, name)
}

// List implements [volume.Volume].
func (v *Volume) List(dir volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	defer v.state.RUnlock()
	return v.reading().List(dir, from, detail, visit)
}

// ReadLink implements [volume.Volume].
func (v *Volume) ReadLink(link volume.Ref) (string, error) {
	defer v.state.RUnlock()
	return v.reading().ReadLink(link)
}

// Read implements [volume.Volume].
func (v *Volume) Read(file volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	defer v.state.RUnlock()
	return v.reading().Read(file, p, off)
}

// Map implements [volume.Volume].
func (v *Volume) Map(file volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	defer v.state.RUnlock()
	return v.reading().Map(file, off, length, visit)
}
