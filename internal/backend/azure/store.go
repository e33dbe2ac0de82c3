package azure

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// storeBlock is the most that one write holds in memory. Azure's 50,000 blocks then make 195 GiB.
const storeBlock = 4 << 20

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
	buffer := make([]byte, min(size, storeBlock))
	if size <= storeBlock {
		if err := fill(buffer, body, true); err != nil {
			return err
		}
		_, err := client.Upload(ctx, streaming.NopCloser(bytes.NewReader(buffer)), &blockblob.UploadOptions{TransactionalValidation: digestOf(buffer)})
		return s.fault(ctx, err)
	}
	var ids []string
	for left := size; left > 0; left -= storeBlock {
		data := buffer[:min(left, storeBlock)]
		if err := fill(data, body, left <= storeBlock); err != nil {
			return err
		}
		id := base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, uint32(len(ids))))
		if err := stage(ctx, client, id, data); err != nil {
			return s.fault(ctx, err)
		}
		ids = append(ids, id)
	}
	_, err = client.CommitBlockList(ctx, ids, nil)
	return s.fault(ctx, err)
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
	reply, err := download(ctx, client, span)
	switch {
	case isAbsent(err):
		return nil, backend.ErrNotFound
	case bloberror.HasCode(err, bloberror.InvalidRange):
		return http.NoBody, nil
	case err != nil:
		return nil, s.fault(ctx, err)
	}
	return streamOf(reply, span, func(err error) error { return s.fault(ctx, err) })
}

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
		return s.fault(ctx, err)
	}
	// With versioning on, that only made the blob a previous version. Nothing in the reply says so.
	pages := s.site.container.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: &full, Include: container.ListBlobsInclude{Versions: true}})
	for pages.More() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return s.fault(ctx, err)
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
				return s.fault(ctx, err)
			}
		}
	}
	return nil
}

// fault classes an error, and lets a caller that gave up recognise its own doing.
func (s store) fault(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%w (%w)", s.site.classify(err), ctx.Err())
	}
	return s.site.classify(err)
}
