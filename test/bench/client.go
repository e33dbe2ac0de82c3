package main

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/test/harness"
)

const (
	bucketName = "bench"
	// bufferSize is the largest body that is sent from memory. A larger one is made twice, as a
	// file would be read twice: once for its digests, and once to send it.
	bufferSize  = 1 << 20
	partSize    = 64 << 20
	partsAtOnce = 4
)

// client writes to one S3 endpoint. Whatever that is, each request carries a Content-MD5 and a
// signature over the body's SHA-256, and none is retried.
type client struct {
	url       string
	signer    *auth.Signer
	transport *http.Transport
}

func newClient(endpoint harness.Endpoint) *client {
	return &client{
		url:       endpoint.URL + "/" + bucketName,
		signer:    auth.NewSigner(endpoint.AccessKey, endpoint.SecretKey, "us-east-1"),
		transport: &http.Transport{MaxIdleConnsPerHost: 10_000, DisableCompression: true, WriteBufferSize: 32 << 10},
	}
}

func (c *client) close() { c.transport.CloseIdleConnections() }

type reply struct {
	etag string
	body []byte
}

// send makes one request. The buffer must not be empty, and is the caller's to use again.
func (c *client) send(ctx context.Context, method, path string, body *io.SectionReader, buffer []byte) (reply, error) {
	md5sum, sha256sum := md5.New(), sha256.New()
	if _, err := io.CopyBuffer(io.MultiWriter(md5sum, sha256sum), body, buffer); err != nil {
		return reply{}, err
	}
	var payload io.Reader = io.NewSectionReader(body, 0, body.Size())
	if body.Size() <= int64(len(buffer)) {
		// The copy took a single read, and has left the body in the buffer.
		payload = bytes.NewReader(buffer[:body.Size()])
	}
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, payload)
	if err != nil {
		return reply{}, err
	}
	request.ContentLength, request.GetBody = body.Size(), nil
	request.Header.Set("Content-Md5", base64.StdEncoding.EncodeToString(md5sum.Sum(nil)))
	if err := c.signer.Sign(request, hex.EncodeToString(sha256sum.Sum(nil)), time.Now()); err != nil {
		return reply{}, err
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return reply{}, fmt.Errorf("%s %s: %w", method, request.URL, err)
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return reply{}, fmt.Errorf("%s %s: %s: %s", method, request.URL, response.Status, answer)
	}
	return reply{etag: response.Header.Get("Etag"), body: answer}, err
}

func (c *client) sendDocument(ctx context.Context, method, path, document string) (reply, error) {
	return c.send(ctx, method, path, io.NewSectionReader(bytes.NewReader([]byte(document)), 0, int64(len(document))), make([]byte, len(document)+1))
}

// inParallel runs step for 0 to count-1 on a number of workers, each with a buffer of so much room.
func inParallel(ctx context.Context, workers, count, room int, step func(ctx context.Context, i int, buffer []byte) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var taken atomic.Int64
	for range workers {
		group.Go(func() error {
			buffer := make([]byte, room)
			for i := int(taken.Add(1)); i <= count; i = int(taken.Add(1)) {
				if err := step(ctx, i-1, buffer); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// put writes each object in one request.
func (c *client) put(ctx context.Context, objects []object, clients int) error {
	return inParallel(ctx, clients, len(objects), bufferSize, func(ctx context.Context, i int, buffer []byte) error {
		return c.putOne(ctx, objects[i], buffer)
	})
}

func (c *client) putOne(ctx context.Context, o object, buffer []byte) error {
	_, err := c.send(ctx, http.MethodPut, "/"+o.key(), o.span(0, o.size), buffer)
	return err
}

// putInParts writes an object by multipart upload.
func (c *client) putInParts(ctx context.Context, o object, size int64) error {
	begun, err := c.sendDocument(ctx, http.MethodPost, "/"+o.key()+"?uploads", "")
	if err != nil {
		return err
	}
	var upload initiation
	if err := xml.Unmarshal(begun.body, &upload); err != nil {
		return fmt.Errorf("begin an upload: %w", err)
	}
	path := "/" + o.key() + "?uploadId=" + url.QueryEscape(upload.ID)
	parts := make([]completedPart, max(1, (o.size+size-1)/size))
	err = inParallel(ctx, partsAtOnce, len(parts), bufferSize, func(ctx context.Context, i int, buffer []byte) error {
		offset := int64(i) * size
		sent, err := c.send(ctx, http.MethodPut, fmt.Sprintf("%s&partNumber=%d", path, i+1), o.span(offset, min(size, o.size-offset)), buffer)
		parts[i] = completedPart{PartNumber: i + 1, ETag: sent.etag}
		return err
	})
	if err != nil {
		return err
	}
	document, err := xml.Marshal(completion{Parts: parts})
	if err == nil {
		_, err = c.sendDocument(ctx, http.MethodPost, path, string(document))
	}
	return err
}

// The documents of a multipart upload.
type (
	initiation struct {
		XMLName xml.Name `xml:"InitiateMultipartUploadResult"`
		ID      string   `xml:"UploadId"`
	}
	completion struct {
		XMLName xml.Name        `xml:"CompleteMultipartUpload"`
		Parts   []completedPart `xml:"Part"`
	}
	completedPart struct {
		PartNumber int
		ETag       string
	}
)
