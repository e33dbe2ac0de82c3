package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// Options configures a Location.
type Options struct {
	// Mountpaths are the config's. Those that the location does not know are attached, and it keeps any others that it has.
	Mountpaths []string
	// Mirror is how many mountpaths have each blob, and 0 is 1.
	Mirror int
	// Identity is what the location had, if anything depends on it. Blank folders are then taken for disks that
	// are not mounted, and no new location is made in them.
	Identity string
	// Memo names a file off the mountpaths for one more copy of their list. It leads to those that the config
	// lacks, when those that it has are gone. It may be empty.
	Memo string
	// Alone, if set, fails while another process may serve the location. It is asked before a first mountpath gets a second.
	Alone func(context.Context) error
	// Neighbours has the mountpaths of the other locations in this process, by their names.
	Neighbours map[string][]string
	Log        zerolog.Logger
}

// Location keeps mirrors of each blob on several Stores. It is safe for concurrent use.
type Location struct {
	options  Options
	patience time.Duration
	// put is how bytes go into a draft.
	put     func(file *os.File, data []byte) (int, error)
	buffers sync.Pool
	locks   locks
	view    atomic.Pointer[view]
	nudged  chan struct{}
	// doubted means that a read has missed a main copy while no resilver was owed.
	doubted atomic.Bool

	// changing orders the changes of the view, and guards disks.
	changing sync.Mutex
	disks    map[string]*disk // by id

	run  atomic.Pointer[resilver]
	owed chan struct{}
}

var (
	_ backend.Store = (*Location)(nil)
	_ backend.Disks = (*Location)(nil)
)

// OpenLocation returns the location on some mountpaths, and makes a new one if they hold none. Call Run and Close.
func OpenLocation(ctx context.Context, options Options) (*Location, error) {
	return openLocation(ctx, options, defaultPatience)
}

func openLocation(ctx context.Context, options Options, patience time.Duration) (_ *Location, err error) {
	if len(options.Mountpaths) == 0 || slices.Contains(options.Mountpaths, "") {
		return nil, errors.New("open blob folder: the path is empty")
	}
	options.Mountpaths, options.Mirror = slices.Clone(options.Mountpaths), max(options.Mirror, 1)
	for i, path := range options.Mountpaths {
		if options.Mountpaths[i], err = filepath.Abs(path); err != nil {
			return nil, err
		}
	}
	l := &Location{
		options: options, patience: patience, put: (*os.File).Write, buffers: sync.Pool{New: func() any { return new([bufferSize]byte) }},
		locks: locks{held: map[string]chan struct{}{}}, disks: map[string]*disk{}, nudged: make(chan struct{}, 1), owed: make(chan struct{}, 1),
	}
	l.view.Store(&view{record: record{Location: strings.TrimPrefix(options.Identity, identityPrefix), Mirror: options.Mirror}})
	l.run.Store(&resilver{state: schemas.JobCompleted})
	if err := l.load(ctx, true); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// Close lets another process have the mountpaths. Run must have returned.
func (l *Location) Close() {
	l.changing.Lock()
	defer l.changing.Unlock()
	for _, d := range l.disks {
		d.release()
	}
}

// Identity implements backend.Store. It stays the same whichever mountpaths come and go.
func (l *Location) Identity() string { return identityPrefix + l.view.Load().Location }

// Away says why none of the location's disks has been found yet, or returns nil. Run keeps looking.
func (l *Location) Away() error { return l.view.Load().away }

// Mountpaths implements backend.Disks.
func (l *Location) Mountpaths(context.Context) (schemas.Disks, error) {
	v := l.view.Load()
	disks := schemas.Disks{
		Mirror: v.Mirror, Version: v.Version, Settled: v.Settled, GivenUp: v.GivenUp, Resilvering: l.run.Load().status().State == schemas.JobRunning,
	}
	for _, m := range v.Members {
		mountpath := schemas.Mountpath{Path: m.Path, State: m.State, Error: m.Error, SoleCopies: m.withholds()}
		if at := slices.IndexFunc(v.seats, func(s seat) bool { return s.ID == m.ID }); at >= 0 && m.State != schemas.MountpathMissing {
			mountpath.UsedBytes, mountpath.TotalBytes = v.seats[at].used.Load(), v.seats[at].total.Load()
		}
		if !m.Unlisted {
			disks.Mountpaths = append(disks.Mountpaths, mountpath)
		}
	}
	if v.away != nil {
		for _, path := range l.options.Mountpaths {
			disks.Mountpaths = append(disks.Mountpaths, schemas.Mountpath{Path: path, State: schemas.MountpathMissing, Error: v.away.Error()})
		}
	}
	return disks, nil
}

// diskOf needs l.changing, as do all that follow.
func (l *Location) diskOf(m member) *disk {
	d := l.disks[m.ID]
	if d == nil || d.store.root != m.Path {
		if d != nil {
			d.release()
		}
		d = l.newDisk(newStore(m.Path, m.ID))
		d.store.joined.Store(true)
		l.disks[m.ID] = d
	}
	return d
}

// commit saves a record and serves by it, unless it could be saved nowhere.
func (l *Location) commit(ctx context.Context, r record) error {
	r.Serial++
	if err := l.save(ctx, r); err != nil {
		return err
	}
	l.serve(r, false)
	return nil
}

// note is commit for what has happened to the disks, which holds whether or not it can be saved.
func (l *Location) note(ctx context.Context, r record) {
	r.Serial++
	if err := l.save(ctx, r); err != nil {
		l.options.Log.Warn().Err(err).Msg("the state of the mountpaths is not saved yet")
	}
	l.serve(r, false)
}

// save writes a record to the memo and to the disks that serve, or did until now. Those that miss it get it from Run.
func (l *Location) save(ctx context.Context, r record) error {
	was := l.view.Load()
	errs, kept := make([]error, len(r.Members)), atomic.Bool{}
	var saves sync.WaitGroup
	for i, m := range r.Members {
		before := was.byID(m.ID)
		if served := before != nil && before.serving(); m.serving() || served && m.Error == "" {
			d := l.diskOf(m)
			saves.Go(func() {
				// After a restart, nothing might lead to a record that only a new disk has.
				if errs[i] = d.saveRecord(ctx, r); errs[i] == nil && (served || was.countActive() == 0) {
					kept.Store(true)
				}
			})
		}
	}
	saves.Wait()
	if l.options.Memo != "" {
		err := putRecord(l.options.Memo, r)
		if errs = append(errs, err); err == nil {
			return nil
		}
	}
	if kept.Load() {
		return nil
	}
	return fmt.Errorf("save the list of mountpaths: %w", cmp.Or(errors.Join(errs...), errors.New("none of them can be written")))
}

func (d *disk) saveRecord(ctx context.Context, r record) error {
	err := d.change(ctx, recordName, func(root *os.Root) error { return putJSON(root, recordName, r) })
	if err == nil {
		d.saved.Store(r.Serial)
	}
	return err
}

// serve makes a record the view, and starts the resilver that it owes in place of any other.
func (l *Location) serve(r record, plain bool) {
	v := &view{record: r.clone(), plain: plain}
	for _, m := range r.Members {
		if !m.detached() {
			v.seats = append(v.seats, seat{m, l.diskOf(m)})
		}
		if d := l.disks[m.ID]; d != nil && !m.serving() {
			defer d.release()
		}
	}
	l.view.Store(v)
	if !r.Settled && l.run.Load().version != r.Version {
		l.startResilver(v)
	}
}
