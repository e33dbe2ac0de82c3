package node

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/afterbeat/afterbeat/internal/backend"
	wire "github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/schemas"
)

// pull fetches a blob from a node that gossip knows.
func (h *Handler) pull(ctx context.Context, pull wire.Pull) (none struct{}, _ error) {
	if len(pull.MD5) != md5.Size || pull.Size < 0 || pull.Source.Disk == "" {
		return none, badRequest("a pull needs the blob's size and MD5, and the source's disk")
	}
	source := h.options.Fleet.Store(pull.Source.Node)
	source.Pin(pull.Source.Disk)
	stream, err := source.Read(ctx, pull.Source.Name, schemas.Span{Length: pull.Size})
	if errors.Is(err, backend.ErrNotFound) {
		return none, fmt.Errorf("%w: it is missing", wire.ErrSourceDamaged)
	} else if err != nil {
		return none, sourceDown(err)
	}
	defer stream.Close()
	if err := h.options.Location.Write(ctx, pull.Name, &checked{stream: stream, sum: md5.New(), want: pull.MD5}, pull.Size); err != nil {
		return none, err
	}
	h.moved(pulled, pull.Size)
	return none, nil
}

// sourceDown does not wrap the cause, lest it be taken for this node's.
func sourceDown(cause error) error { return fmt.Errorf("%w: %s", wire.ErrSourceDown, cause.Error()) }

// checked is a stream that fails at its end unless it has a digest.
type checked struct {
	stream io.Reader
	sum    hash.Hash
	want   []byte
}

func (c *checked) Read(p []byte) (int, error) {
	n, err := c.stream.Read(p)
	c.sum.Write(p[:n])
	switch {
	case err == nil:
		return n, nil
	case err != io.EOF:
		return n, sourceDown(err)
	case !bytes.Equal(c.sum.Sum(nil), c.want):
		return 0, fmt.Errorf("%w: it has another digest", wire.ErrSourceDamaged)
	default:
		return n, io.EOF
	}
}
