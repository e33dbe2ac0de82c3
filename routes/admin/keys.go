package admin

import (
	"context"
	"iter"
	"net/http"
	"net/url"

	"github.com/afterbeat/afterbeat/schemas"
)

// Keys is the access keys. *keys.Keys implements it, and documents the methods.
type Keys interface {
	Create(ctx context.Context, spec schemas.KeySpec) (schemas.CreatedKey, error)
	List(ctx context.Context, marker string) (schemas.KeyPage, error)
	Delete(ctx context.Context, accessKey string) (schemas.Key, error)
}

func (h handler) createKey(r *http.Request) (schemas.CreatedKey, error) {
	spec, err := readBody[schemas.KeySpec](r)
	if err != nil {
		return schemas.CreatedKey{}, err
	}
	created, err := h.Keys.Create(r.Context(), spec)
	if err == nil {
		h.logKey(created.Key, "an operator created a key")
	}
	return created, err
}

func (h handler) listKeys(r *http.Request) (schemas.KeyPage, error) {
	query, err := readQuery(r, paramMarker)
	if err != nil {
		return schemas.KeyPage{}, err
	}
	return h.Keys.List(r.Context(), query.Get(paramMarker))
}

func (h handler) deleteKey(r *http.Request) (schemas.Key, error) {
	accessKey, err := pathAlone(r, "accessKey")
	if err != nil {
		return schemas.Key{}, err
	}
	deleted, err := h.Keys.Delete(r.Context(), accessKey)
	if err == nil {
		h.logKey(deleted, "an operator deleted a key")
	}
	return deleted, err
}

func (h handler) logKey(key schemas.Key, message string) {
	h.Log.Info().Str("accessKey", key.AccessKey).Str("name", key.Name).Bool("service", key.Service).
		Bool("readOnly", key.ReadOnly).Strs("buckets", key.Buckets).Msg(message)
}

// CreateKey makes an access key, and returns it with its secret.
func (c *Client) CreateKey(ctx context.Context, spec schemas.KeySpec) (schemas.CreatedKey, error) {
	created, err := change[schemas.CreatedKey](ctx, c, http.MethodPost, pathKeys, spec)
	if err == nil && created.SecretKey == "" {
		err = c.stranger("no key")
	}
	return created, err
}

// Keys yields the access keys a page at a time, and ends after an error.
func (c *Client) Keys(ctx context.Context) iter.Seq2[schemas.KeyPage, error] {
	return pages(ctx, c, pathKeys, url.Values{}, func(page schemas.KeyPage) string { return page.NextMarker })
}

// DeleteKey removes an access key, and returns what it was.
func (c *Client) DeleteKey(ctx context.Context, accessKey string) (schemas.Key, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	deleted, err := call[schemas.Key](ctx, c, http.MethodDelete, pathKeys+"/"+url.PathEscape(accessKey), nil)
	if err == nil && deleted.AccessKey != accessKey {
		// Another server's JSON must not pass for "the key is revoked".
		err = c.stranger("something other than that key")
	}
	return deleted, err
}
