package file_test

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	blob   = "0123456789abcdef"
	marker = "afterbeat-format"
)

// newStore returns a store that holds one blob.
func newStore(t *testing.T) (store *file.Store, root string) {
	t.Helper()
	root = filepath.Join(t.TempDir(), "data", "blobs")
	store, err := file.Open(root)
	require.NoError(t, err)
	require.NoError(t, store.Write(t.Context(), blob, strings.NewReader("first"), 5))
	return store, root
}

// reopen runs the location of one folder that had an identity.
func reopen(t *testing.T, root, identity string) (_ *file.Location, away error) {
	l, _ := start(t, file.Options{Mountpaths: []string{root}, Identity: identity})
	return l, l.Away()
}

// tree describes each file and folder below root by its mode and content.
func tree(t *testing.T, root string) map[string]string {
	t.Helper()
	found := map[string]string{}
	require.NoError(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		require.NoError(t, err)
		info, err := entry.Info()
		require.NoError(t, err)
		found[path] = info.Mode().String()
		if !entry.IsDir() {
			content, err := os.ReadFile(filepath.Join(root, path))
			require.NoError(t, err)
			found[path] += " " + string(content)
		}
		return nil
	}))
	return found
}

func TestStoreConforms(t *testing.T) {
	store, _ := newStore(t)
	store.SetBatch(2)
	backendtest.Store(t, store, backendtest.NoDigests)
}

func TestBlobsArePlainPrivateFiles(t *testing.T) {
	store, root := newStore(t)
	require.Equal(t, map[string]string{
		".":              "drwx------",
		"afterbeat-disk": "-rw------- " + strings.TrimPrefix(store.Identity(), "disk ") + "\n",
		marker:           "-rw------- 1\n",
		"ef":             "drwx------",
		"ef/" + blob:     "-rw------- first",
	}, tree(t, root))
}

func TestReopenedStoreKeepsItsBlobsAndNeverOverwritesThem(t *testing.T) {
	_, root := newStore(t)
	store, err := file.Open(root)
	require.NoError(t, err)
	require.ErrorIs(t, store.Write(t.Context(), blob, strings.NewReader("second"), 6), fs.ErrExist)

	stream, err := store.Read(t.Context(), blob, schemas.Span{Length: 99})
	require.NoError(t, err)
	defer stream.Close()
	content, err := io.ReadAll(stream)
	require.NoError(t, err)
	require.Equal(t, "first", string(content))
}

func TestBadNamesTouchNothing(t *testing.T) {
	store, root := newStore(t)
	before := tree(t, filepath.Dir(root))
	for _, name := range []string{
		"", "ef", marker, strings.ToUpper(blob), "../../" + blob, blob + "/..", "ef/../ef/" + blob,
		"01234567\x0089abcdef", strings.Repeat("a", 256),
	} {
		_, err := store.Read(t.Context(), name, schemas.Span{})
		require.ErrorContains(t, err, "hex digits")
		require.ErrorContains(t, store.Write(t.Context(), name, strings.NewReader("x"), 1), "hex digits")
		require.ErrorContains(t, store.Remove(t.Context(), name), "hex digits")
	}
	require.Equal(t, before, tree(t, filepath.Dir(root)))
}

func TestNegativeSpanIsAnError(t *testing.T) {
	store, _ := newStore(t)
	for _, span := range []schemas.Span{{Offset: -1, Length: 1}, {Length: -1}} {
		_, err := store.Read(t.Context(), blob, span)
		require.ErrorContains(t, err, "negative")
	}
}

func TestUnknownFormatIsRefusedUntouched(t *testing.T) {
	for want, spoil := range map[string]func(path string) error{
		"use a newer Afterbeat": func(path string) error { return os.WriteFile(path, []byte("3\n"), 0o600) },
		"is damaged":            func(path string) error { return os.Truncate(path, 0) },
		"format is unknown":     os.Remove,
	} {
		first, root := newStore(t)
		require.NoError(t, spoil(filepath.Join(root, marker)))
		before := tree(t, root)
		_, err := file.Open(root)
		require.ErrorContains(t, err, want)
		store, away := reopen(t, root, first.Identity())
		require.Error(t, away)
		require.Error(t, store.Remove(t.Context(), blob))
		require.Equal(t, before, tree(t, root))
	}
}

func TestUnmountedDiskIsAnErrorAndNeverAbsence(t *testing.T) {
	store, root := newStore(t)
	requireUnusable := func() {
		t.Helper()
		backendtest.RequireLacksNothing(t, store)
		_, readErr := store.Read(t.Context(), blob, schemas.Span{Length: 1})
		writeErr := store.Write(t.Context(), "ff"+blob, strings.NewReader("x"), 1)
		for _, err := range []error{readErr, writeErr, store.Remove(t.Context(), blob)} {
			require.ErrorContains(t, err, "is its disk mounted?")
			require.NotErrorIs(t, err, backend.ErrNotFound)
			require.NotErrorIs(t, err, fs.ErrNotExist)
		}
	}
	require.NoError(t, os.Rename(root, root+".away"))
	requireUnusable()
	require.NoError(t, os.Mkdir(root, 0o700))
	requireUnusable()

	require.NoError(t, os.Remove(root), "the bare mount point must have stayed empty")
	require.NoError(t, os.Rename(root+".away", root))
	require.NoError(t, store.Remove(t.Context(), blob))
	require.NoFileExists(t, filepath.Join(root, "ef", blob))
}

func TestOpenNamesAPathThatCannotBeAFolder(t *testing.T) {
	_, root := newStore(t)
	path := filepath.Join(root, "ef", blob)
	_, err := file.Open(path)
	require.ErrorContains(t, err, path)
	_, err = file.Open("")
	require.ErrorContains(t, err, "path is empty")
}

func TestIdentityFollowsTheFolderAndNotItsPath(t *testing.T) {
	identity := func(dir string) string {
		store, err := file.Open(dir)
		require.NoError(t, err)
		return store.Identity()
	}
	first, moved := filepath.Join(t.TempDir(), "a"), filepath.Join(t.TempDir(), "b")
	original := identity(first)
	require.NoError(t, os.Rename(first, moved))
	require.Equal(t, original, identity(moved))
	require.NotEqual(t, original, identity(first))
}

func TestSwappedDiskIsNotTakenForTheOldOne(t *testing.T) {
	store, root := newStore(t)
	_, other := newStore(t)
	before := tree(t, other)
	require.NoError(t, os.Rename(root, root+".away"))
	require.NoError(t, os.Rename(other, root))
	backendtest.RequireLacksNothing(t, store)
	_, readErr := store.Read(t.Context(), blob, schemas.Span{Length: 1})
	for _, err := range []error{readErr, store.Write(t.Context(), "ff"+blob, strings.NewReader("x"), 1), store.Remove(t.Context(), blob)} {
		require.ErrorContains(t, err, "instead of")
	}
	require.Equal(t, before, tree(t, root))
}

func TestDiskThatGoesDuringAListingEndsItWithAnError(t *testing.T) {
	store, root := newStore(t)
	var errs []error
	for _, err := range store.Blobs(t.Context(), "") {
		errs = append(errs, err)
		require.NoError(t, os.RemoveAll(root))
	}
	require.Len(t, errs, 2)
	require.ErrorContains(t, errs[1], "is its disk mounted?")
}

func TestUnreadableFolderIsAnErrorAndNeverAbsence(t *testing.T) {
	store, root := newStore(t)
	// A mode would not keep root out.
	require.NoError(t, os.RemoveAll(filepath.Join(root, "ef")))
	require.NoError(t, os.WriteFile(filepath.Join(root, "ef"), nil, 0o600))
	_, statErr := store.Stat(t.Context(), blob)
	_, listErr := backendtest.Collect(store.Blobs(t.Context(), ""))
	for _, err := range []error{statErr, listErr} {
		require.ErrorContains(t, err, "not a directory")
	}
}

func TestReopenWaitsForItsDiskAndMakesNoNewStore(t *testing.T) {
	first, root := newStore(t)
	require.NoError(t, os.Rename(root, root+".away"))
	store, away := reopen(t, root, first.Identity())
	require.ErrorContains(t, away, "is its disk mounted?")
	require.Equal(t, first.Identity(), store.Identity())
	backendtest.RequireLacksNothing(t, store)
	require.NoDirExists(t, root)

	require.NoError(t, os.Rename(root+".away", root))
	require.Eventually(t, func() bool { return store.Away() == nil }, patience, poll)
	stat, err := store.Stat(t.Context(), blob)
	require.NoError(t, err)
	require.EqualValues(t, 5, stat.Size)
}

func TestReopenTakesAFolderThatWasMarkedByHandForANewDisk(t *testing.T) {
	root := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(root, marker), []byte("1\n"), 0o600))
	store, away := reopen(t, root, "disk OLD")
	require.NoError(t, away)
	require.NotEqual(t, "disk OLD", store.Identity())
	require.NoError(t, store.Write(t.Context(), blob, strings.NewReader("x"), 1))
}
