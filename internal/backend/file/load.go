package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/schemas"
)

// folder is what is found at a path.
type folder struct {
	path string
	// err is why it holds no store. It is an awayError if it has no marker.
	err    error
	id     string
	joined bool
	record *record
}

// location returns the id of the location that the folder belongs to.
func (f folder) location() string {
	if f.record != nil {
		return f.record.Location
	}
	return f.id
}

func (l *Location) peek(ctx context.Context, path string) folder {
	f, err := ask(ctx, l.newDisk(newStore(path, "")), "", func() (f folder, err error) {
		text, err := os.ReadFile(filepath.Join(path, markerName))
		if err != nil {
			return f, unmounted(path, markerName, err)
		}
		if err := checkFormat(text, true); err != nil {
			return f, fmt.Errorf("open blob folder %s: %w", path, err)
		}
		f.joined = checkFormat(text, false) != nil
		if text, err = os.ReadFile(filepath.Join(path, IDFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return folder{}, err
		}
		f.id = strings.TrimSpace(string(text))
		// A record that is damaged is written again from the others.
		text, _ = os.ReadFile(filepath.Join(path, recordName))
		if r, err := parseRecord(text); err == nil {
			f.record = &r
		} else if errors.Is(err, errNewerRecord) {
			return folder{}, fmt.Errorf("open blob folder %s: %w", path, err)
		}
		return f, nil
	})
	f.path, f.err = path, err
	return f
}

// discover looks at the config's paths, and at all that their records and the memo name. It fails only at a record of
// a newer format, since an older one must then neither be served by nor saved over it.
func (l *Location) discover(ctx context.Context) (folders []folder, records []record, _ error) {
	paths := slices.Clone(l.options.Mountpaths)
	follow := func(r record) {
		records = append(records, r)
		for _, m := range r.Members {
			if !m.detached() && !slices.Contains(paths, m.Path) {
				paths = append(paths, m.Path)
			}
		}
	}
	// A memo that has no path in common with the config is about what the location's name used to stand for.
	text, _ := os.ReadFile(l.options.Memo)
	if memo, err := parseRecord(text); errors.Is(err, errNewerRecord) {
		return nil, nil, fmt.Errorf("%s: %w", l.options.Memo, err)
	} else if err == nil && slices.ContainsFunc(paths, func(path string) bool { return memo.byPath(path) != nil }) {
		follow(memo)
	}
	for i := 0; i < len(paths); i++ {
		f := l.peek(ctx, paths[i])
		if errors.Is(f.err, errNewerRecord) {
			return nil, nil, f.err
		}
		if folders = append(folders, f); f.record != nil {
			follow(*f.record)
		}
	}
	return folders, records, nil
}

// choose returns a folder of the location that is meant.
func choose(folders []folder, want string) (folder, bool) {
	for _, fits := range []func(folder) bool{
		func(f folder) bool { return want != "" && f.location() == want },
		func(f folder) bool { return f.record != nil },
		func(f folder) bool { return f.id != "" },
		func(f folder) bool { return f.err == nil },
	} {
		if at := slices.IndexFunc(folders, fits); at >= 0 {
			return folders[at], true
		}
	}
	return folder{}, false
}

// latest returns a location's record. Disks that were in service without each other may each have had
// changes of their own, so it keeps every member that any record knows.
func latest(records []record, location string) (r record, found bool) {
	records = slices.DeleteFunc(records, func(r record) bool { return r.Location != location })
	if len(records) == 0 {
		return r, false
	}
	slices.SortStableFunc(records, func(a, b record) int { return cmp.Compare(b.Serial, a.Serial) })
	r = records[0].clone()
	for _, other := range records[1:] {
		for _, m := range other.Members {
			if r.byID(m.ID) == nil {
				r.Members, r.Redundant = append(r.Members, m), false
				r.owe()
			}
		}
	}
	return r, true
}

// load finds the location's disks, or else leaves it away. Only at the start may they be other storage than expected.
func (l *Location) load(ctx context.Context, starting bool) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	was := l.view.Load()
	folders, records, err := l.discover(ctx)
	if err != nil {
		return err
	}
	first, found := choose(folders, was.Location)
	r, recorded := latest(records, first.location())
	var away error
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case !found && was.Location != "":
		away = folders[0].err
	case !starting && first.location() != was.Location:
		away = fmt.Errorf("%s holds the disk %.32q instead of %q: mount that one, or restart the gateway if it has been replaced", first.path, first.id, was.Location)
	case first.joined && !recorded:
		return fmt.Errorf("%s is one of several mountpaths, and their list is lost: copy %s there from another of them", first.path, recordName)
	case recorded:
		if err := l.resume(ctx, r, folders); err != nil {
			return err
		}
	default:
		store, err := Open(cmp.Or(first.path, folders[0].path))
		if err != nil {
			return err
		}
		d := l.newDisk(store)
		l.disks[store.id] = d
		_ = d.probe(ctx) // for its size; Run finds any fault
		l.serve(record{
			Format: recordFormat, Location: store.id, Mirror: l.options.Mirror, Settled: true,
			Members: []member{{ID: store.id, Path: store.root, State: schemas.MountpathActive}},
		}, true)
	}
	if away != nil {
		l.view.Store(&view{record: was.record, away: away})
		return nil
	}
	return l.attachConfigured(ctx, !found)
}

// resume takes up a record under today's config, and with the disks as they are found.
func (l *Location) resume(ctx context.Context, r record, folders []folder) error {
	for _, f := range folders {
		m := r.byID(f.id)
		if m == nil || m.detached() || slices.ContainsFunc(folders, func(other folder) bool { return other.id == m.ID && other.path == m.Path }) {
			continue
		}
		if displaced := r.byPath(f.path); displaced != nil && !displaced.detached() {
			displaced.Path = m.Path
		}
		m.Path = f.path
	}
	if r.Mirror != l.options.Mirror {
		r.Mirror, r.Redundant = l.options.Mirror, r.Redundant && l.options.Mirror > 1
		r.owe()
	}
	for i := range r.Members {
		m := &r.Members[i]
		listed := slices.Contains(l.options.Mountpaths, m.Path)
		if m.Unlisted = m.detached() && (m.Unlisted || !listed); !listed && !m.detached() {
			l.options.Log.Warn().Str("mountpath", m.Path).Msg("a mountpath is not in the config, and stays attached: add it there, or detach it")
		}
		if !m.serving() && m.State != schemas.MountpathMissing {
			continue
		}
		switch err := l.diskOf(*m).enlist(ctx, true); {
		case errors.Is(err, errTaken):
			return err
		case err != nil && m.active():
			l.lose(&r, m, err)
		case err == nil && m.State == schemas.MountpathMissing:
			r.set(m, schemas.MountpathActive, "")
		}
	}
	l.note(ctx, r)
	return nil
}

// enlist makes a disk ready to serve. With sweep it clears the drafts that an earlier process has left.
func (d *disk) enlist(ctx context.Context, sweep bool) error {
	if err := d.probe(ctx); err != nil {
		return err
	}
	// A disk that comes back while serving has not been through discover.
	err := d.change(ctx, "", func(root *os.Root) error {
		text, _ := root.ReadFile(recordName)
		if _, err := parseRecord(text); errors.Is(err, errNewerRecord) {
			return err
		}
		return nil
	})
	if err == nil {
		err = d.claim(ctx)
	}
	if err != nil {
		return err
	}
	return d.change(ctx, "", func(root *os.Root) error {
		if sweep {
			sweepDrafts(root)
		}
		return markJoined(root)
	})
}

// markJoined overwrites the marker's one digit, which needs no room on a disk that is full.
func markJoined(root *os.Root) error {
	if text, err := root.ReadFile(markerName); err != nil || checkFormat(text, false) != nil {
		return err
	}
	marker, err := root.OpenFile(markerName, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = marker.WriteString(strconv.Itoa(joinedFormat))
	return errors.Join(err, marker.Sync(), marker.Close())
}

func (l *Location) attachConfigured(ctx context.Context, fresh bool) error {
	for _, path := range l.options.Mountpaths {
		if m := l.view.Load().byPath(path); m != nil && !m.Unlisted {
			continue
		}
		err := makeDirs(path)
		if err == nil {
			err = l.attach(ctx, schemas.MountpathRequest{Path: path})
		}
		if refusal, ok := errors.AsType[*schemas.Error](err); ok {
			return errors.New(refusal.Message)
		} else if err != nil {
			return fmt.Errorf("attach %s: %w", path, err)
		}
	}
	if v := l.view.Load(); fresh && !v.plain {
		// It has no blobs to walk.
		r := v.clone()
		r.Settled, r.Redundant = true, r.want() > 1
		l.run.Store(&resilver{version: r.Version, state: schemas.JobCompleted})
		l.note(ctx, r)
	}
	return nil
}
