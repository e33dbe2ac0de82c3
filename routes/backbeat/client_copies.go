package backbeat

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

var _ tasks.CopyRoutes = (*Client)(nil)

func newBlobRequest(method, resource, operation string, target schemas.BlobTarget) *request {
	call := newRequest(method, resource, operation, schemas.Target{})
	call.blob = target
	return call
}

// Locations implements tasks.CopyRoutes: it returns the locations that any gateway has, and fails only if none answers.
func (c *Client) Locations(ctx context.Context) ([]string, error) {
	return c.list(ctx, resourceLocations)
}

// OwedMove implements tasks.CopyRoutes.
func (c *Client) OwedMove(ctx context.Context, target schemas.BlobTarget) (schemas.Move, error) {
	return ask[schemas.Move](ctx, c, newBlobRequest(http.MethodGet, resourceMove, "", target))
}

// ReadBlob implements tasks.CopyRoutes.
func (c *Client) ReadBlob(ctx context.Context, target schemas.BlobTarget) (schemas.Body, string, error) {
	body, header, err := c.open(ctx, newBlobRequest(http.MethodGet, resourceBlob, "", target))
	return body, header.Get(headerSource), err
}

// PutCopy implements tasks.CopyRoutes.
func (c *Client) PutCopy(ctx context.Context, target schemas.BlobTarget, source string, body schemas.Body) error {
	call := newBlobRequest(http.MethodPut, resourceCopy, "", target)
	call.header.Set(headerSource, source)
	call.body = &body
	_, err := ask[struct{}](ctx, c, call)
	return err
}

// PullCopy implements tasks.CopyRoutes.
func (c *Client) PullCopy(ctx context.Context, target schemas.BlobTarget) (bool, error) {
	answer, err := ask[pulled](ctx, c, newBlobRequest(http.MethodPost, resourceCopy, operationPull, target))
	return answer.Pulled, err
}

// RemoveCopy implements tasks.CopyRoutes.
func (c *Client) RemoveCopy(ctx context.Context, target schemas.BlobTarget) error {
	_, err := ask[struct{}](ctx, c, newBlobRequest(http.MethodDelete, resourceCopy, "", target))
	return err
}

// GiveUp implements tasks.CopyRoutes.
func (c *Client) GiveUp(ctx context.Context, target schemas.BlobTarget, cause string) (err error) {
	call := newBlobRequest(http.MethodPost, resourceMove, operationGiveUp, target)
	if call.document, err = json.Marshal(givenUp{Cause: cause}); err != nil {
		return err
	}
	_, err = ask[struct{}](ctx, c, call)
	return err
}
