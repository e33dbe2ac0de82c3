package node_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/rand"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/gossip"
	routes "github.com/afterbeat/afterbeat/routes/node"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	blob   = "0123456789abcdef"
	other  = "fedcba9876543210"
	secret = "the service's secret"
)

// directory stands in for gossip. It is filled before any request.
type directory map[string][]gossip.Node

func (d directory) Names() []string                { return slices.Sorted(maps.Keys(d)) }
func (d directory) Runs(name string) []gossip.Node { return d[name] }

func (d directory) fleet(t *testing.T, secretKey string) *node.Fleet {
	fleet := node.NewFleet(node.Options{Directory: d, AccessKey: "service", SecretKey: secretKey, IdleTimeout: time.Minute})
	t.Cleanup(fleet.Close)
	return fleet
}

// served is a node, with the faults that a test may give it.
type served struct {
	*file.Location
	url string
	// writeErr fails writes once they have begun, and readErr ends reads.
	writeErr, readErr atomic.Pointer[error]
	// garble has the network change a byte of each request's body.
	garble atomic.Bool
}

func (s *served) Write(ctx context.Context, name string, body io.Reader, size int64) error {
	if err := s.writeErr.Load(); err != nil {
		body = io.MultiReader(io.LimitReader(body, 1), iotest.ErrReader(*err))
	}
	return s.Location.Write(ctx, name, body, size)
}

func (s *served) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	if err := s.readErr.Load(); err != nil {
		return io.NopCloser(io.MultiReader(strings.NewReader("some"), iotest.ErrReader(*err))), nil
	}
	return s.Location.Read(ctx, name, span)
}

func (d directory) serve(t *testing.T, name string, mountpaths int) *served {
	options := file.Options{Mirror: mountpaths, Log: zerolog.Nop()}
	for range mountpaths {
		options.Mountpaths = append(options.Mountpaths, t.TempDir())
	}
	location, err := file.OpenLocation(t.Context(), options)
	require.NoError(t, err)
	var running sync.WaitGroup
	running.Go(func() { location.Run(t.Context()) })
	t.Cleanup(func() { running.Wait(); location.Close() })
	s := &served{Location: location}
	handler := routes.NewHandler(routes.Options{
		Name: name, Instance: name + "-1", Location: s, Fleet: d.fleet(t, secret),
		Key: auth.Key{AccessKey: "service", SecretKey: secret}, IdleTimeout: time.Minute, Log: zerolog.Nop(),
	})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.garble.Load() && r.ContentLength > 0 {
			_, _ = io.CopyN(io.Discard, r.Body, 1)
			r = r.Clone(r.Context())
			r.Body = io.NopCloser(io.MultiReader(strings.NewReader("?"), r.Body))
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	s.url, d[name] = server.URL, []gossip.Node{{Name: name, URL: server.URL, Disk: location.Identity(), Instance: name + "-1"}}
	return s
}

func write(t *testing.T, store backend.Store, name, text string) error {
	return store.Write(t.Context(), name, strings.NewReader(text), int64(len(text)))
}

func textOf(t *testing.T, store backend.Store, name string) (string, error) {
	stream, err := store.Read(t.Context(), name, schemas.Span{Length: 1 << 20})
	if err != nil {
		return "", err
	}
	defer stream.Close()
	text, err := io.ReadAll(stream)
	return string(text), err
}

func digest(text string) []byte {
	sum := md5.Sum([]byte(text))
	return sum[:]
}

func TestConformance(t *testing.T) {
	t.Parallel()
	d := directory{}
	d.serve(t, "n1", 1)
	backendtest.Store(t, d.fleet(t, secret).Store("n1"), backendtest.NoDigests)
}

func TestRequestWithoutTheKeyOrForAnotherNodeOrDiskDoesNothingAndIsNeverNotFound(t *testing.T) {
	t.Parallel()
	d := directory{}
	n1 := d.serve(t, "n1", 1)
	require.NoError(t, write(t, n1, blob, "kept"))
	stranger := httptest.NewServer(http.NotFoundHandler())
	defer stranger.Close()
	d["moved"], d["taken"] = []gossip.Node{{Name: "moved", URL: n1.url}}, []gossip.Node{{Name: "taken", URL: stranger.URL}}
	pinned := d.fleet(t, secret).Store("n1")
	pinned.Pin("disk OTHER")
	for cause, store := range map[string]*node.Store{
		"AccessDenied": d.fleet(t, "a guess").Store("n1"), "other disks": pinned, "has not found": d.fleet(t, secret).Store("unheard"),
		"is not the node moved": d.fleet(t, secret).Store("moved"), "is not the node taken": d.fleet(t, secret).Store("taken"),
	} {
		_, readErr := textOf(t, store, blob)
		_, statErr := store.Stat(t.Context(), other)
		_, disksErr := store.Mountpaths(t.Context())
		for _, err := range []error{readErr, statErr, disksErr, write(t, store, other, "new"), store.Remove(t.Context(), blob)} {
			require.ErrorContains(t, err, cause)
			require.NotErrorIs(t, err, backend.ErrNotFound)
		}
	}
	unsigned, err := http.Post(n1.url+node.Prefix+string(node.OpPing), "", nil)
	require.NoError(t, err)
	require.NoError(t, unsigned.Body.Close())
	require.Equal(t, http.StatusForbidden, unsigned.StatusCode)
	text, err := textOf(t, n1, blob)
	require.NoError(t, err)
	require.Equal(t, "kept", text)
	_, err = n1.Stat(t.Context(), other)
	require.ErrorIs(t, err, backend.ErrNotFound)
}

func TestNoNameOrMountpathLeadsOutOfTheNodesFolders(t *testing.T) {
	t.Parallel()
	d := directory{}
	n1 := d.serve(t, "n1", 2)
	store, outside := d.fleet(t, secret).Store("n1"), t.TempDir()
	// The mountpaths are its siblings, and it has a blob's file where one of them would.
	path := filepath.Join(outside, "ef", blob)
	require.NoError(t, os.Mkdir(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte("mine"), 0o600))
	require.NoError(t, write(t, n1, other, "text"))
	for _, name := range []string{path, "ef/../../" + filepath.Base(outside) + "/ef/" + blob} {
		_, readErr := textOf(t, store, name)
		_, digestErr := store.Digest(t.Context(), name)
		_, mirrorsErr := store.Mirrors(t.Context(), name)
		_, tendErr := store.Tend(t.Context(), name, backend.TendOptions{})
		pullErr := store.Pull(t.Context(), node.Pull{Name: name, Size: 4, MD5: digest("text"), Source: node.Source{Node: "n1", Disk: n1.Identity(), Name: other}})
		for _, err := range []error{readErr, digestErr, mirrorsErr, tendErr, pullErr, write(t, store, name, "text"), store.Remove(t.Context(), name)} {
			require.ErrorContains(t, err, "hex digits")
		}
	}
	_, err := store.ReadMirror(t.Context(), blob, outside, schemas.Span{Length: 4})
	require.Error(t, err)
	require.Error(t, store.RepairMirror(t.Context(), blob, outside, strings.NewReader("text"), 4, digest("text")))
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, "mine", string(text))
}

func TestFaultsKeepTheirMeaningAcrossTheWire(t *testing.T) {
	t.Parallel()
	d := directory{}
	n1 := d.serve(t, "n1", 1)
	store := d.fleet(t, secret).Store("n1")

	n1.garble.Store(true)
	require.ErrorContains(t, write(t, store, blob, "text"), "other bytes than were sent")
	n1.garble.Store(false)

	atTheEnd := errors.New("the client's checksum is wrong")
	for name, text := range map[string]string{other + "00": "", other + "01": strings.Repeat("x", 1<<20)} {
		body := io.MultiReader(strings.NewReader(text), iotest.ErrReader(atTheEnd))
		require.ErrorIs(t, store.Write(t.Context(), name, body, int64(len(text))), atTheEnd)
	}

	n1.writeErr.Store(new(error(syscall.ENOSPC)))
	require.ErrorIs(t, store.Write(t.Context(), other, io.LimitReader(rand.Reader, 8<<20), 8<<20), syscall.ENOSPC)

	n1.readErr.Store(new(error(syscall.EIO)))
	_, err := textOf(t, store, blob)
	require.Error(t, err, "a stream that ended in order would be a blob that is too short")
}

func TestPullKeepsOnlyTheRightBytesAndSaysWhoIsAtFault(t *testing.T) {
	t.Parallel()
	d := directory{}
	source, target := d.serve(t, "source", 1), d.serve(t, "target", 1)
	require.NoError(t, write(t, source, blob, "text"))
	store, name := d.fleet(t, secret).Store("target"), other
	pull := func(change func(*node.Pull)) error {
		name += "0"
		p := node.Pull{Name: name, Size: 4, MD5: digest("text"), Source: node.Source{Node: "source", Disk: source.Identity(), Name: blob}}
		change(&p)
		return store.Pull(t.Context(), p)
	}
	require.NoError(t, pull(func(*node.Pull) {}))
	text, err := textOf(t, target, name)
	require.NoError(t, err)
	require.Equal(t, "text", text)
	stat, err := store.Digest(t.Context(), name)
	require.NoError(t, err)
	require.Equal(t, backend.Stat{Size: 4, MD5: digest("text")}, stat)

	require.ErrorIs(t, pull(func(p *node.Pull) { p.MD5 = digest("next") }), node.ErrSourceDamaged)
	require.ErrorIs(t, pull(func(p *node.Pull) { p.Source.Name = other }), node.ErrSourceDamaged)
	require.ErrorIs(t, pull(func(p *node.Pull) { p.Source.Disk = "disk OTHER" }), node.ErrSourceDown)
	err = pull(func(p *node.Pull) { p.Source.Node = source.url })
	require.ErrorIs(t, err, node.ErrSourceDown, "an address is no name, though the source is there")
	require.ErrorContains(t, err, "gossip has not found")
	source.readErr.Store(new(error(syscall.EIO)))
	require.ErrorIs(t, pull(func(*node.Pull) {}), node.ErrSourceDown)
	source.readErr.Store(nil)
	target.writeErr.Store(new(error(syscall.ENOSPC)))
	require.ErrorIs(t, pull(func(*node.Pull) {}), syscall.ENOSPC)
}

func TestMirrorsAreReadAndRepairedOneByOne(t *testing.T) {
	t.Parallel()
	d := directory{}
	n1 := d.serve(t, "n1", 2)
	store := d.fleet(t, secret).Store("n1")
	require.NoError(t, write(t, store, blob, "text"))
	mirrors, err := store.Mirrors(t.Context(), blob)
	require.NoError(t, err)
	require.Len(t, mirrors, 2)
	require.NoError(t, store.RepairMirror(t.Context(), blob, mirrors[1].Mountpath, bytes.NewReader([]byte("next")), 4, digest("next")))
	for i, want := range []string{"text", "next"} {
		stream, err := store.ReadMirror(t.Context(), blob, mirrors[i].Mountpath, schemas.Span{Length: 4})
		require.NoError(t, err)
		require.NoError(t, iotest.TestReader(stream, []byte(want)))
		require.NoError(t, stream.Close())
	}
	_, err = store.Mirrors(t.Context(), other)
	require.ErrorIs(t, err, backend.ErrNotFound)

	bad := schemas.MountpathRequest{Action: schemas.MountpathDetach, Path: t.TempDir()}
	_, want := n1.ChangeMountpath(t.Context(), bad)
	_, err = store.ChangeMountpath(t.Context(), bad)
	require.Equal(t, schemas.Refused, schemas.ClassOf(err))
	require.EqualError(t, err, want.Error())
}
