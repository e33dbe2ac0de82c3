package node

import (
	"cmp"
	"context"
	"crypto/md5"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/afterbeat/afterbeat/internal/backend"
	wire "github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// listPage is how many blobs end a page of a listing.
	listPage   = 1000
	bufferSize = 128 << 10
)

func newBuffers() *sync.Pool { return &sync.Pool{New: func() any { return new([bufferSize]byte) }} }

// pour is io.Copy with a buffer from the pool.
func (h *Handler) pour(to io.Writer, from io.Reader) (int64, error) {
	buffer := h.buffers.Get().(*[bufferSize]byte)
	defer h.buffers.Put(buffer)
	return io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, buffer[:])
}

func (h *Handler) ping(ctx context.Context, _ struct{}) (wire.Pong, error) {
	pong := wire.Pong{Instance: h.options.Instance}
	if err := h.Ready(ctx); err != nil {
		pong.Diskless = err.Error()
	}
	return pong, nil
}

// Ready fails while none of the location's mountpaths is in service. It waits for no disk.
func (h *Handler) Ready(ctx context.Context) error {
	disks, err := h.options.Location.Mountpaths(ctx)
	if err != nil {
		return err
	}
	var cause string
	for _, m := range disks.Mountpaths {
		if m.State == schemas.MountpathActive || m.State == schemas.MountpathDetaching {
			return nil
		}
		cause = cmp.Or(cause, m.Error)
	}
	return errors.New(cmp.Or(cause, "no mountpath is active"))
}

// receiving is the route of an operation that takes a body. It answers once store has synced that.
func (h *Handler) receiving(store func(context.Context, wire.BlobRequest, io.Reader, int64) error) route {
	return func(c *call) error {
		return quick(func(ctx context.Context, request wire.BlobRequest) (wire.Receipt, error) {
			size := c.r.ContentLength
			if size < 0 {
				return wire.Receipt{}, badRequest("a body needs a Content-Length")
			}
			sum := wire.NewReceiptHash(h.options.Key.SecretKey, request.Name)
			if err := store(ctx, request, io.TeeReader(c, sum), size); err != nil {
				if ctx.Err() == nil {
					// A client that is still sending would see a reset in place of the cause, such as a full disk.
					_, _ = h.pour(io.Discard, c)
				}
				return wire.Receipt{}, err
			}
			h.moved(written, size)
			return wire.Receipt{Sum: sum.Sum(nil)}, nil
		})(c)
	}
}

func (h *Handler) write(ctx context.Context, request wire.BlobRequest, body io.Reader, size int64) error {
	return h.options.Location.Write(ctx, request.Name, body, size)
}

func (h *Handler) repair(ctx context.Context, request wire.BlobRequest, body io.Reader, size int64) error {
	return h.options.Location.RepairMirror(ctx, request.Name, request.Mountpath, body, size, request.MD5)
}

func (h *Handler) read(c *call) error {
	request, err := requestOf[wire.BlobRequest](c)
	if err != nil {
		return err
	}
	var stream io.ReadCloser
	if span := (schemas.Span{Offset: request.Offset, Length: request.Length}); request.Mountpath == "" {
		stream, err = h.options.Location.Read(c.r.Context(), request.Name, span)
	} else {
		stream, err = h.options.Location.ReadMirror(c.r.Context(), request.Name, request.Mountpath, span)
	}
	if err != nil {
		return err
	}
	defer stream.Close()
	c.w.Header().Set("Content-Type", "application/octet-stream")
	sent, err := h.pour(c, stream)
	if h.moved(read, sent); err != nil && c.begun {
		// A stream that ends in order means that the blob is no longer, which counts as damage.
		h.count(wire.OpRead, "Broken")
		panic(http.ErrAbortHandler)
	}
	return err
}

func (h *Handler) stat(ctx context.Context, request wire.BlobRequest) (wire.Stat, error) {
	stat, err := h.options.Location.Stat(ctx, request.Name)
	return wire.Stat{Size: stat.Size}, err
}

func (h *Handler) digest(ctx context.Context, request wire.BlobRequest) (wire.Stat, error) {
	stat, err := h.stat(ctx, request)
	if err != nil {
		return stat, err
	}
	stream, err := h.options.Location.Read(ctx, request.Name, schemas.Span{Length: stat.Size})
	if err != nil {
		return stat, err
	}
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { _ = stream.Close() })()
	sum := md5.New()
	size, err := h.pour(sum, stream)
	return wire.Stat{Size: size, MD5: sum.Sum(nil)}, err
}

func (h *Handler) remove(ctx context.Context, request wire.BlobRequest) (struct{}, error) {
	return struct{}{}, h.options.Location.Remove(ctx, request.Name)
}

func (h *Handler) list(ctx context.Context, resume string) (page wire.Page, _ error) {
	for blobs, err := range h.options.Location.Blobs(ctx, resume) {
		if err != nil {
			return page, err
		}
		for _, blob := range blobs {
			page.Blobs = append(page.Blobs, wire.Listed(blob))
		}
		if len(page.Blobs) >= listPage {
			break
		}
	}
	return page, nil
}

func (h *Handler) tend(ctx context.Context, request wire.TendRequest) (backend.Tended, error) {
	return h.options.Location.Tend(ctx, request.Name, request.TendOptions)
}

func (h *Handler) mirrors(ctx context.Context, request wire.BlobRequest) ([]backend.Mirror, error) {
	return h.options.Location.Mirrors(ctx, request.Name)
}
