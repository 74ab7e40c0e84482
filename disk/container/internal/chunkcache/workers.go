package chunkcache

import (
	"errors"
	"io/fs"
	"slices"
)

// job is the decoding of one chunk.
type job struct {
	number int
	// wanted is set once a reader waits for it.
	wanted, started bool

	// done is closed once the results are set.
	done chan struct{}
	// inMemory is the chunk, if the store could not take it.
	inMemory []byte
	err      error
}

func finishedJob(inMemory []byte, err error) *job {
	j := &job{done: make(chan struct{}), inMemory: inMemory, err: err}
	close(j.done)
	return j
}

// request returns the job that a reader of a chunk must wait for, or nil if the store has it.
func (d *Disk) request(number int) *job {
	// Not by a worker, since all of those may be waiting for a source that is out of reach.
	if d.isStored(number) {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch inMemory := d.memory.get(number); {
	case d.chunks[number].stored.Load():
		return nil
	case d.lifetime.Err() != nil:
		return finishedJob(nil, fs.ErrClosed)
	case inMemory != nil, d.failures[number] != nil:
		return finishedJob(inMemory, d.failures[number])
	}
	j := d.jobs[number]
	if j == nil {
		j = d.newJob(number)
		defer d.useIdleWorkers(number)
	}
	if !j.wanted && !j.started {
		d.ahead, d.wanted = slices.DeleteFunc(d.ahead, func(other *job) bool { return other == j }), append(d.wanted, j)
		d.addWorker()
	}
	j.wanted = true
	return j
}

// newJob needs d.mu.
func (d *Disk) newJob(number int) *job {
	d.jobs[number] = &job{number: number, done: make(chan struct{})}
	return d.jobs[number]
}

// addWorker needs d.mu.
func (d *Disk) addWorker() {
	if d.workers < d.source.Workers {
		d.workers++
		d.running.Go(func() {
			for j := d.takeJob(); j != nil; j = d.takeJob() {
				d.run(j)
			}
		})
	}
}

// takeJob ends the worker if there is none.
func (d *Disk) takeJob() (j *job) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case len(d.wanted) > 0:
		j, d.wanted = d.wanted[0], d.wanted[1:]
	case len(d.ahead) > 0:
		j, d.ahead = d.ahead[0], d.ahead[1:]
	default:
		d.workers--
		return nil
	}
	j.started = true
	return j
}

func (d *Disk) run(j *job) {
	chunk := d.span(j.number)
	j.err = d.decodeToStore(chunk)
	_, refused := errors.AsType[*StoreError](j.err)
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.storeIsFull = refused; refused && j.wanted && chunk.end-chunk.start <= maxChunkInMemory {
		d.mu.Unlock()
		j.inMemory, j.err = d.decodeToMemory(chunk)
		d.mu.Lock()
	}
	if j.inMemory != nil {
		d.memory.add(j.number, j.inMemory)
	}
	if j.err != nil && d.source.Lasting(j.err) {
		d.failures[j.number] = j.err
	}
	delete(d.jobs, j.number)
	close(j.done)
}

func (d *Disk) decodeToStore(chunk span) error {
	if d.lifetime.Err() != nil {
		return fs.ErrClosed
	}
	unlock, err := d.store.lock(d.lifetime, chunk)
	if err != nil {
		return err
	}
	defer unlock()
	if d.isStored(chunk.number) {
		return nil
	}
	decoder := d.source.Decode(d.lifetime, chunk.number)
	defer decoder.Close()
	if err = d.store.write(chunk, decoder); err == nil {
		d.chunks[chunk.number].stored.Store(true)
	}
	return err
}
