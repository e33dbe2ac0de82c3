package file

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/schemas"
)

const maxPathLength = 4096

func refuse(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}

// ChangeMountpath implements backend.Disks.
func (l *Location) ChangeMountpath(ctx context.Context, request schemas.MountpathRequest) (schemas.Disks, error) {
	path := request.Path
	if !filepath.IsAbs(path) || len(path) > maxPathLength || !utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl) {
		return schemas.Disks{}, refuse("%.200q is not an absolute path of printable characters", path)
	}
	request.Path = filepath.Clean(path)
	if err := l.Away(); err != nil {
		return schemas.Disks{}, refuse("none of the location's disks can be read: %v", err)
	}
	// The answer may rest on a disk that has only just gone or come.
	l.inspectAll(ctx, l.view.Load().seats)
	l.changing.Lock()
	defer l.changing.Unlock()
	if err := l.apply(context.WithoutCancel(ctx), request); err != nil {
		return schemas.Disks{}, err
	}
	if !request.DryRun {
		l.options.Log.Info().Str("mountpath", request.Path).Str("action", string(request.Action)).Msg("an operator has changed a mountpath")
		l.takeUpResilver(ctx)
	}
	return l.Mountpaths(ctx)
}

func (l *Location) apply(ctx context.Context, request schemas.MountpathRequest) error {
	if request.Action == schemas.MountpathAttach {
		return l.attach(ctx, request)
	}
	r := l.view.Load().clone()
	m, version := r.byPath(request.Path), r.Version
	var err error
	switch {
	case !slices.Contains([]schemas.MountpathAction{schemas.MountpathDetach, schemas.MountpathEnable, schemas.MountpathDisable}, request.Action):
		return refuse("there is no action %.32q on a mountpath (have: attach, detach, enable, disable)", request.Action)
	case m == nil:
		var paths []string
		for _, s := range l.view.Load().seats {
			paths = append(paths, s.Path)
		}
		return refuse("%s is not a mountpath of this location (have: %s)", request.Path, strings.Join(paths, ", "))
	case request.Action == schemas.MountpathDetach:
		err = l.detach(ctx, &r, m, request.Force)
	case request.Force:
		return refuse("force is only for attach and detach")
	case m.detached():
		return refuse("%s has been detached: attach it first", m.Path)
	case request.Action == schemas.MountpathEnable:
		err = l.enable(ctx, &r, m, request.DryRun)
	case m.State == schemas.MountpathDisabled:
	case r.countActive() == 0 || m.active() && r.countActive() == 1:
		return refuse("that would leave no active mountpath: attach or enable another first")
	default:
		r.set(m, schemas.MountpathDisabled, "")
	}
	if err != nil || request.DryRun || r.Version == version {
		return err
	}
	return l.commit(ctx, r)
}

func (l *Location) enable(ctx context.Context, r *record, m *member, dryRun bool) error {
	if m.active() {
		return nil
	}
	d := l.diskOf(*m)
	err := d.probe(ctx)
	if err == nil && l.view.Load().plain {
		return nil // it has only just come back, and needs no record
	}
	if err == nil && !dryRun {
		d.pardon()
		err = d.enlist(ctx, false)
	}
	if err != nil {
		return refuse("%s cannot be enabled: %v; if it is a blank disk in the old one's place, attach it", m.Path, err)
	}
	r.set(m, schemas.MountpathActive, "")
	return nil
}

func (l *Location) detach(ctx context.Context, r *record, m *member, force bool) error {
	if m.detached() {
		return nil
	}
	others := r.countActive()
	if m.active() {
		others--
	}
	if others == 0 {
		return refuse("that would leave no active mountpath: attach or enable another first")
	}
	d := l.diskOf(*m)
	unreadable := d.probe(ctx)
	switch {
	case unreadable != nil && !m.Spare && !force:
		return refuse("%s may have the only copies of some blobs, and they cannot be moved off: %v; bring it back, or give them up with force", m.Path, unreadable)
	// Force ends only a detach that began without it, or else the repeat of a command would give up what its first run kept.
	case unreadable != nil, force && m.leaving() && !m.Forced && others >= r.Mirror && l.run.Load().status().State == schemas.JobCompleted:
		l.giveUp(r, m)
	case m.leaving() && (m.Forced || !force):
	case others < r.Mirror && !force:
		return refuse("that would leave fewer active mountpaths than the mirror of %d: attach another first, or use force", r.Mirror)
	default:
		m.Forced = force
		r.set(m, schemas.MountpathDetaching, "")
	}
	return nil
}

// giveUp detaches a disk with whatever it has. Its files stay as they are.
func (l *Location) giveUp(r *record, m *member) {
	r.set(m, schemas.MountpathDetached, "")
	if m.Unlisted = !slices.Contains(l.options.Mountpaths, m.Path); !m.Spare {
		r.GivenUp++
	}
}

func (l *Location) attach(ctx context.Context, request schemas.MountpathRequest) error {
	v, path := l.view.Load(), request.Path
	r, f := v.clone(), l.peek(ctx, path)
	known, old := r.byID(f.id), r.byPath(path)
	if known != nil && known.active() && known.Path == path {
		return nil
	}
	if err := l.checkAttach(ctx, v, f); err != nil {
		return err
	}
	if old != nil && old != known {
		if !old.detached() {
			if !old.Spare && !request.Force {
				return refuse("%s lacks the disk that was there, which may have the only copies of some blobs: mount that, or give them up with force", path)
			}
			l.giveUp(&r, old)
		}
		old.Unlisted = true
	}
	if twin := l.twin(ctx, v); twin != "" {
		return refuse("the location %s has the same folder, and would lose its blobs to another mountpath: move its buckets and take it out of the config first", twin)
	}
	if request.DryRun {
		return nil
	}
	if v.plain {
		if err := l.join(ctx); err != nil {
			return err
		}
		r.Serial = l.view.Load().Serial
	}
	if known == nil {
		r.Members = append(r.Members, member{ID: f.id})
		known = &r.Members[len(r.Members)-1]
	}
	known.Path = path
	r.set(known, schemas.MountpathActive, "")
	if known.ID == "" {
		known.ID = rand.Text()
		if err := l.found(ctx, r, *known); err != nil {
			return refuse("%s cannot be made a mountpath: %v", path, err)
		}
	}
	d := l.diskOf(*known)
	d.pardon()
	if err := d.enlist(ctx, false); err != nil {
		return refuse("%s cannot be attached: %v", path, err)
	}
	return l.commit(ctx, r)
}

func (l *Location) checkAttach(ctx context.Context, v *view, f folder) error {
	_, blank := errors.AsType[awayError](f.err)
	switch known := v.byID(f.id); {
	case f.err != nil && !blank:
		return refuse("%s cannot be attached: %v", f.path, f.err)
	case v.plain && !v.seats[0].active():
		return refuse("the location's only disk cannot be read, so it can get no other: %s", v.seats[0].Error)
	case known != nil && known.serving() && known.Path != f.path:
		return refuse("%s is the same disk as the mountpath %s", f.path, known.Path)
	case known == nil && f.id != "" && f.location() != v.Location:
		return refuse("%s belongs to another location: use an empty folder", f.path)
	}
	for _, s := range v.seats {
		if below, err := filepath.Rel(f.path, s.Path); err == nil && below != "." && filepath.IsLocal(below) {
			return refuse("%s cannot be attached: the mountpath %s lies within it", f.path, s.Path)
		}
	}
	_, err := ask(ctx, l.newDisk(newStore(f.path, "")), "", func() (struct{}, error) {
		path, err := filepath.EvalSymlinks(f.path)
		if errors.Is(err, fs.ErrNotExist) {
			return struct{}{}, errors.New("there is no such folder: mount its disk, or create it")
		}
		for below := path; err == nil && below != filepath.Dir(below); below = filepath.Dir(below) {
			if _, lacks := os.Stat(filepath.Join(filepath.Dir(below), markerName)); lacks == nil {
				err = errors.New("it lies within the blob folder " + filepath.Dir(below))
			}
		}
		if err == nil && blank {
			err = checkBlank(path)
		}
		return struct{}{}, err
	})
	if err != nil {
		return refuse("%s cannot be attached: %v", f.path, err)
	}
	return nil
}

// twin returns another location that is served from a plain one's folder, if there is any.
func (l *Location) twin(ctx context.Context, v *view) string {
	for name, paths := range l.options.Neighbours {
		if v.plain && slices.ContainsFunc(paths, func(path string) bool { return l.peek(ctx, path).id == v.Location }) {
			return name
		}
	}
	return ""
}

// join readies a plain location for more mountpaths. The marker's new format then stops any other process that
// has the folder, and any older Afterbeat, from taking a blob that has moved for one that is lost.
func (l *Location) join(ctx context.Context) error {
	if l.options.Alone != nil {
		if err := l.options.Alone(ctx); err != nil {
			return refuse("a location with several mountpaths is served by one process only, and %v: stop the others first, or serve it with afterbeat node", err)
		}
	}
	v := l.view.Load()
	d := v.seats[0].disk
	if err := d.claim(ctx); err != nil {
		return refuse("%v", err)
	}
	d.store.joined.Store(true)
	if err := l.commit(ctx, v.clone()); err != nil {
		return err
	}
	if err := d.enlist(ctx, false); err != nil {
		l.serve(l.view.Load().record, true) // so that a repeat comes here again
		return err
	}
	return nil
}

// found makes a blank folder a member's. The marker comes last, so a crash leaves a folder that is still blank,
// or one that says whose it is.
func (l *Location) found(ctx context.Context, r record, m member) error {
	_, err := ask(ctx, l.diskOf(m), "", func() (struct{}, error) {
		err := putRecord(filepath.Join(m.Path, recordName), r)
		if err == nil {
			err = publish(m.Path, IDFile, m.ID, os.Rename)
		}
		if err == nil {
			err = publish(m.Path, markerName, strconv.Itoa(joinedFormat), os.Rename)
		}
		return struct{}{}, err
	})
	return err
}
