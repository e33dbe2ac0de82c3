package azure

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	storeBlock = 4 << 20
	maxBlocks  = 50000
)

// blockFor returns the size of a blob's blocks, of which a write holds one in memory. They grow only
// above 195 GiB, where there would be too many, and reach 105 MiB at 5 TiB.
func blockFor(size int64) int64 { return max(storeBlock, (size+maxBlocks-1)/maxBlocks) }

type store struct {
	site   *Site
	prefix string
}

// Store returns the container as a home for blobs, whose names are given the prefix.
func (s *Site) Store(prefix string) backend.Store { return store{site: s, prefix: prefix} }

func (s store) Identity() string {
	return fmt.Sprintf("Azure container %s/%s", s.site.options.Account, s.site.options.Container)
}

// Write sends blocks from memory, because the MD5 of each has to go ahead of it.
func (s store) Write(ctx context.Context, name string, body io.Reader, size int64) error {
	client, err := s.site.blob(s.prefix + name)
	if err != nil {
		return err
	}
	block := blockFor(size)
	buffer := make([]byte, min(size, block))
	if size <= block {
		if err := fill(buffer, body, true); err != nil {
			return err
		}
		_, err := client.Upload(ctx, streaming.NopCloser(bytes.NewReader(buffer)), &blockblob.UploadOptions{TransactionalValidation: digestOf(buffer)})
		return s.site.fault(ctx, err)
	}
	var ids []string
	for left := size; left > 0; left -= block {
		data := buffer[:min(left, block)]
		if err := fill(data, body, left <= block); err != nil {
			return err
		}
		id := base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, uint32(len(ids))))
		if err := stage(ctx, client, id, data); err != nil {
			return s.site.fault(ctx, err)
		}
		ids = append(ids, id)
	}
	_, err = client.CommitBlockList(ctx, ids, nil)
	return s.site.fault(ctx, err)
}

// fill reads all of data from body. With the last bytes it also reads the end, where a body that
// checks itself gives its verdict.
func fill(data []byte, body io.Reader, last bool) error {
	// io.ReadFull would drop an error that comes with the last bytes.
	if last {
		body = io.LimitReader(body, int64(len(data))+1)
	} else {
		body = io.LimitReader(body, int64(len(data)))
	}
	var spare [1]byte
	for read := 0; ; {
		into := spare[:]
		if read < len(data) {
			into = data[read:]
		}
		n, err := body.Read(into)
		read += n
		switch {
		case err == nil:
		case err != io.EOF:
			return fmt.Errorf("read the body: %w", err)
		case read != len(data):
			return errors.New("the body does not have the size that was announced")
		default:
			return nil
		}
	}
}

func (s store) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	client, err := s.site.blob(s.prefix + name)
	if err != nil {
		return nil, err
	}
	reply, err := download(ctx, client, span, nil)
	switch {
	case isAbsent(err):
		return nil, backend.ErrNotFound
	case bloberror.HasCode(err, bloberror.InvalidRange):
		return http.NoBody, nil
	case err != nil:
		return nil, s.site.fault(ctx, err)
	}
	return streamOf(reply, span, func(err error) error { return s.site.fault(ctx, err) })
}

// Stat gives no MD5. Content-MD5 is a property that any writer can set, and it can outlive the bytes
// that it was taken of, so it vouches for nothing.
func (s store) Stat(ctx context.Context, name string) (backend.Stat, error) {
	client, err := s.site.blob(s.prefix + name)
	if err != nil {
		return backend.Stat{}, err
	}
	reply, err := s.site.look(ctx, client)
	return backend.Stat{Size: value(reply.ContentLength)}, err
}

func (s store) Blobs(ctx context.Context, resume string) iter.Seq2[[]backend.Stored, error] {
	return backend.BlobsAmong(s.prefix, s.site.current(ctx, scope{prefix: s.prefix, reserved: true}, resume))
}

func (store) Sorted() bool { return true }

// Remove also takes the blob's staged blocks, snapshots and versions. A name is written once, so all
// that bears it is this blob.
func (s store) Remove(ctx context.Context, name string) error {
	full, err := blobName(s.prefix + name)
	if err != nil {
		return err
	}
	client := s.site.container.NewBlobClient(full)
	_, err = client.Delete(ctx, &blob.DeleteOptions{DeleteSnapshots: new(blob.DeleteSnapshotsOptionTypeInclude)})
	if err != nil && !isAbsent(err) {
		return s.site.fault(ctx, err)
	}
	// With versioning on, that only made the blob a previous version. Nothing in the reply says so.
	pages := s.site.container.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: &full, Include: container.ListBlobsInclude{Versions: true}})
	for pages.More() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return s.site.fault(ctx, err)
		}
		for _, item := range value(page.Segment).BlobItems {
			if value(item.Name) != full || value(item.VersionID) == "" {
				continue
			}
			version, err := client.WithVersionID(*item.VersionID)
			if err == nil {
				_, err = version.Delete(ctx, nil)
			}
			if err != nil && !isAbsent(err) {
				return s.site.fault(ctx, err)
			}
		}
	}
	return nil
}
