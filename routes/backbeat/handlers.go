package backbeat

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/schemas"
)

// maxUndigested is the largest body that may come without its MD5, and is then hashed in memory.
const maxUndigested = 1 << 20

// maxDirect is the largest version that the gateway offers to deliver. Up to there, the calls cost more than the bytes.
const maxDirect = 64 << 10

func answer[T any](c *call, value T, err error) error {
	if err == nil {
		writeJSON(c.w, http.StatusOK, value)
	}
	return err
}

func (c *call) answerVersion(id string, err error) error {
	if err == nil && id != "" {
		c.w.Header().Set("X-Amz-Version-Id", id)
		c.w.Header().Set("X-Amz-Scal-Version-Id", id)
	}
	return answer(c, written{VersionID: id}, err)
}

func decode[T any](c *call) (value T, err error) {
	document, err := c.readAll(c.size)
	if err != nil {
		return value, err
	}
	return unmarshal[T](c, document)
}

func (c *call) sites() error {
	sites, err := c.routes.Sites(c.ctx)
	return answer(c, sites, err)
}

func (c *call) claim() error {
	claim, err := c.routes.Claim(c.ctx, c.target.Site, c.target.Claim.Partition)
	return answer(c, claim, err)
}

func (c *call) owed() error {
	work, err := c.routes.Owed(c.ctx, c.target)
	work.Direct = work.Step == schemas.StepData && work.Size <= maxDirect && len(work.PartSizes) <= 1
	return answer(c, work, err)
}

func (c *call) deliver() error {
	work, err := decode[schemas.Work](c)
	if err != nil {
		return err
	}
	delivery, err := c.routes.Deliver(c.ctx, c.target, work)
	return answer(c, delivery, err)
}

func (c *call) writeBack() error {
	result, err := decode[schemas.Result](c)
	if err != nil {
		return err
	}
	id := c.query.Get("versionId")
	if id == "" || cmp.Or(result.VersionID, id) != id || result.Revision == "" {
		return badRequest("a write-back needs the versionId in its query, and the revision that GET metadata gave")
	}
	result.VersionID = id
	receipt, err := c.routes.WriteBack(c.ctx, c.target, result)
	return answer(c, receipt, err)
}

func (c *call) span() (schemas.Span, error) {
	offset, offsetErr := strconv.ParseInt(cmp.Or(c.query.Get("offset"), "0"), 10, 64)
	length, lengthErr := strconv.ParseInt(cmp.Or(c.query.Get("length"), "-1"), 10, 64)
	if offsetErr != nil || lengthErr != nil {
		return schemas.Span{}, badRequest("offset and length must be whole numbers")
	}
	return schemas.Span{Offset: offset, Length: length}, nil
}

func (c *call) read() error {
	span, err := c.span()
	if err != nil {
		return err
	}
	body, err := c.routes.Read(c.ctx, c.target, c.query.Get("versionId"), span)
	if err != nil {
		return err
	}
	c.stream(body)
	return nil
}

// stream answers with a body, and closes it.
func (c *call) stream(body schemas.Body) {
	defer body.Close()
	header := c.w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set(headerMD5, hex.EncodeToString(body.MD5))
	header.Set(headerSize, strconv.FormatInt(body.Size, 10))
	header.Set("Trailer", trailerError)
	c.w.WriteHeader(http.StatusOK)
	if _, err := io.Copy(c.w, body.ReadCloser); err != nil {
		header.Set(trailerError, headerJSON(asError(err)))
	}
}

func (c *call) look() error {
	holding, err := c.routes.Look(c.ctx, c.target)
	return answer(c, holding, err)
}

// payload returns the request's body with its MD5, which Backbeat gives in hex and S3 clients in base64.
func (c *call) payload() (schemas.Body, error) {
	body := schemas.Body{ReadCloser: c.body, Size: c.size}
	digest := c.header.Get(headerMD5)
	switch {
	case c.size < 0:
		return body, badRequest("the request needs a Content-Length")
	case digest == "" && c.size > maxUndigested:
		return body, badRequest("a body above 1 MiB needs a Content-MD5")
	case digest == "":
		data, err := c.readAll(c.size)
		sum := md5.Sum(data)
		body.ReadCloser, body.MD5 = io.NopCloser(bytes.NewReader(data)), sum[:]
		return body, err
	}
	decode := hex.DecodeString
	if strings.HasSuffix(digest, "=") {
		decode = base64.StdEncoding.DecodeString
	}
	var err error
	if body.MD5, err = decode(digest); err != nil || len(body.MD5) != md5.Size {
		return body, badRequest("the Content-MD5 is not an MD5 in hex or base64")
	}
	return body, nil
}

func (c *call) put() error {
	attributes, err := readAttributes(c.header)
	if err != nil {
		return err
	}
	body, err := c.payload()
	if err != nil {
		return err
	}
	return c.answerVersion(c.routes.Put(c.ctx, c.target, c.header.Get(headerVersion), attributes, body))
}

func (c *call) delete() error { return c.answerVersion(c.routes.Delete(c.ctx, c.target)) }

func (c *call) setTags() error {
	tags, err := readPairs(c.header, headerTags, "")
	if err != nil {
		return err
	}
	id := c.header.Get(headerSiteVersion)
	return c.answerVersion(id, c.routes.SetTags(c.ctx, c.target, id, tags))
}

func (c *call) beginUpload() error {
	attributes, err := readAttributes(c.header)
	if err != nil {
		return err
	}
	upload, err := c.routes.BeginUpload(c.ctx, c.target, c.header.Get(headerVersion), attributes)
	return answer(c, upload, err)
}

func (c *call) partNumber() (int, error) {
	number, err := strconv.ParseUint(c.header.Get(headerPart), 10, 31)
	if err != nil {
		return 0, badRequest("a part needs %s", headerPart)
	}
	return int(number), nil
}

func (c *call) putPart() error {
	number, err := c.partNumber()
	if err != nil || c.header.Get(headerUpload) == "" {
		return badRequest("a part needs %s and %s", headerUpload, headerPart)
	}
	body, err := c.payload()
	if err != nil {
		return err
	}
	part, err := c.routes.PutPart(c.ctx, c.target, c.header.Get(headerUpload), number, body)
	return answer(c, part, err)
}

func (c *call) completeUpload() error {
	parts, err := decode[[]schemas.SentPart](c)
	if err != nil {
		return err
	}
	if c.header.Get(headerUpload) == "" {
		return badRequest("the request needs %s", headerUpload)
	}
	attributes, err := readAttributes(c.header)
	if err != nil {
		return err
	}
	return c.answerVersion(c.routes.CompleteUpload(c.ctx, c.target, c.header.Get(headerVersion), c.header.Get(headerUpload), attributes, parts))
}

func (c *call) push() error {
	push, err := c.routes.Push(c.ctx, c.target, c.query.Get("versionId"), c.query.Get("repeat") == "true")
	return answer(c, push, err)
}

func (c *call) abortUpload() error {
	return answer(c, struct{}{}, c.routes.AbortUpload(c.ctx, c.target))
}
