package file

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// surveyPage is about how many blobs one Survey looks at.
	surveyPage = 4096
	// listPatience is how many times longer than another call one may take that reads much of a folder.
	listPatience = 10
)

// listed is a blob with the seats that have it.
type listed struct {
	backend.Stored
	on []seat
}

// list is Store.Blobs over several disks at once.
func list(ctx context.Context, seats []seat, resume string) iter.Seq2[[]listed, error] {
	return func(yield func([]listed, error) bool) {
		var from place
		var err error
		if resume != "" {
			from, err = locate(resume)
		}
		var present []string
		for i := 0; err == nil && i < len(seats); i++ {
			var own []string
			s := seats[i]
			own, err = askWithin(ctx, s.disk, ".", listPatience*s.patience, func() ([]string, error) { return s.store.present(ctx) })
			present = append(present, own...)
		}
		for index, after := from.index, resume; err == nil && index < folders; {
			folder := fmt.Sprintf("%02x", index)
			if !slices.Contains(present, folder) {
				index, after = index+1, ""
				continue
			}
			var holders map[string][]seat
			var names []string
			var more bool
			holders, names, more, err = lowest(ctx, seats, folder, after)
			for chunk := range slices.Chunk(names, listPage) {
				var page []listed
				if page, err = describe(ctx, seats, folder, chunk, holders); err != nil {
					break
				}
				if !yield(page, nil) {
					return
				}
			}
			if more {
				after = names[len(names)-1]
			} else {
				index, after = index+1, ""
			}
		}
		if err != nil {
			yield(nil, fmt.Errorf("list blobs: %w", err))
		}
	}
}

// lowest returns the lowest names above after that any of the disks has in a folder, and whether others may follow.
func lowest(ctx context.Context, seats []seat, folder, after string) (holders map[string][]seat, names []string, more bool, _ error) {
	holders = map[string][]seat{}
	batch := listBatch
	for _, s := range seats {
		own, err := askWithin(ctx, s.disk, folder, listPatience*s.patience, func() ([]string, error) { return s.store.lowest(ctx, folder, after) })
		if err != nil {
			return nil, nil, false, err
		}
		for _, name := range own {
			holders[name] = append(holders[name], s)
		}
		batch = min(batch, s.store.batch)
	}
	names = slices.Sorted(maps.Keys(holders))
	return holders, names[:min(len(names), batch)], len(names) >= batch, nil
}

func describe(ctx context.Context, seats []seat, folder string, names []string, holders map[string][]seat) ([]listed, error) {
	page := make([]listed, len(names))
	for _, s := range seats {
		own := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !slices.Contains(holders[name], s) })
		if len(own) == 0 {
			continue
		}
		files, err := askWithin(ctx, s.disk, folder, listPatience*s.patience, func() ([]backend.Stored, error) { return s.store.describe(ctx, folder, own) })
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			at, _ := slices.BinarySearch(names, file.Name)
			file.Size = max(file.Size, page[at].Size)
			page[at] = listed{file, append(page[at].on, s)}
		}
	}
	return slices.DeleteFunc(page, func(blob listed) bool { return blob.on == nil }), nil
}

// Sorted implements backend.Store.
func (*Location) Sorted() bool { return false }

// Blobs implements backend.Store. It fails if a disk that may have sole copies cannot be read.
func (l *Location) Blobs(ctx context.Context, resume string) iter.Seq2[[]backend.Stored, error] {
	v := l.view.Load()
	if v.plain {
		return v.seats[0].store.Blobs(ctx, resume)
	}
	return func(yield func([]backend.Stored, error) bool) {
		if v.away != nil {
			yield(nil, fmt.Errorf("list blobs: %w", v.away))
			return
		}
		seats := slices.DeleteFunc(slices.Clone(v.seats), func(s seat) bool { return !s.serving() && !s.withholds() })
		for page, err := range list(ctx, seats, resume) {
			blobs := make([]backend.Stored, len(page))
			for i, blob := range page {
				blobs[i] = blob.Stored
			}
			if !yield(blobs, err) {
				return
			}
		}
	}
}

// walkable returns the seats that serve, and the disabled ones that can be read, which may have sole copies.
func (v *view) walkable(ctx context.Context) []seat {
	return slices.DeleteFunc(slices.Clone(v.seats), func(s seat) bool {
		return !s.serving() && (s.State != schemas.MountpathDisabled || s.probe(ctx) != nil)
	})
}

// Survey implements backend.Disks.
func (l *Location) Survey(ctx context.Context, resume string) (survey backend.Survey, _ error) {
	v := l.view.Load()
	if v.countActive() == 0 {
		return survey, v.noneActive()
	}
	if len(v.seats) == 1 {
		return survey, nil // each blob is where it belongs
	}
	for page, err := range list(ctx, v.walkable(ctx), resume) {
		if err != nil {
			return survey, err
		}
		for _, blob := range page {
			survey.Seen.Add(schemas.Amount{Count: 1, Bytes: blob.Size})
			if need := v.need(blob.Name, blob.on); need != (backend.Need{}) {
				need.Name, need.Size = blob.Name, blob.Size
				survey.Needs = append(survey.Needs, need)
			}
		}
		if survey.Seen.Count >= surveyPage && len(page) > 0 {
			survey.Next = page[len(page)-1].Name
			break
		}
	}
	return survey, nil
}

// need says what a blob lacks and can spare, given who has it. Nothing is surplus before the main copy is in place.
func (v *view) need(name string, holders []seat) (need backend.Need) {
	proper, counted := v.ranked(name)[0], 0
	need.Main = true
	for _, s := range holders {
		if need.Main = need.Main && s.disk != proper.disk; s.active() {
			counted++
		}
	}
	if need.Main {
		counted++
	} else {
		need.Surplus = max(counted-v.Mirror, 0)
	}
	need.Mirrors = max(v.want()-counted, 0)
	return need
}
