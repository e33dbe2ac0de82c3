// Package keys owns the access keys: the built-in ones, and those that an operator makes and deletes.
package keys

import (
	"context"
	"errors"
	"fmt"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const pageSize = 500

// Keys is an auth.Keys. It is safe for concurrent use. What it refuses is a *schemas.Error.
type Keys struct {
	store   *metadata.Store
	builtin auth.StaticKeys
}

// New returns the built-in keys together with those in the store.
func New(store *metadata.Store, builtin auth.StaticKeys) *Keys {
	return &Keys{store: store, builtin: builtin}
}

// Lookup implements auth.Keys. It caches nothing, so a deletion holds on every gateway at once.
func (k *Keys) Lookup(ctx context.Context, accessKey string) (auth.Key, bool, error) {
	if key, found := k.builtin.Find(accessKey); found || !auth.IsGenerated(accessKey) {
		return key, found, nil
	}
	stored, err := k.store.AccessKey(ctx, accessKey)
	if errors.Is(err, metadata.ErrNoAccessKey) {
		return auth.Key{}, false, nil
	}
	if err != nil {
		return auth.Key{}, false, fmt.Errorf("look up an access key: %w", err)
	}
	key := auth.Key{AccessKey: stored.ID, SecretKey: stored.Secret, ReadOnly: stored.Grant.ReadOnly, Buckets: stored.Grant.Buckets}
	if stored.Grant.Service {
		key.Role = auth.Service
	}
	return key, true, nil
}

// Create makes a key. Nothing else ever returns its secret to an operator.
func (k *Keys) Create(ctx context.Context, spec schemas.KeySpec) (schemas.CreatedKey, error) {
	grant, err := grantOf(spec)
	if err != nil {
		return schemas.CreatedKey{}, err
	}
	id, secret := auth.NewAccessKey(), auth.NewSecret()
	stored, err := k.store.CreateAccessKey(ctx, metadata.AccessKey{ID: id, Secret: secret, Name: spec.Name, Grant: grant})
	if err != nil {
		return schemas.CreatedKey{}, err
	}
	return schemas.CreatedKey{Key: describe(stored), SecretKey: secret}, nil
}

// List returns a page of keys: the built-in ones first, and then the others by access key.
// marker is empty, or the NextMarker of the page before.
func (k *Keys) List(ctx context.Context, marker string) (schemas.KeyPage, error) {
	if marker != "" && !auth.IsGenerated(marker) {
		return schemas.KeyPage{}, refuse("the marker is not the nextMarker of a page of keys")
	}
	stored, err := k.store.AccessKeys(ctx, marker, pageSize+1)
	if err != nil {
		return schemas.KeyPage{}, err
	}
	page := schemas.KeyPage{Keys: []schemas.Key{}}
	if len(stored) > pageSize {
		stored, page.NextMarker = stored[:pageSize], stored[pageSize-1].ID
	}
	if marker == "" {
		for _, key := range k.builtin {
			page.Keys = append(page.Keys, describeBuiltin(key))
		}
	}
	for _, key := range stored {
		page.Keys = append(page.Keys, describe(key))
	}
	return page, nil
}

// Delete removes a key, and returns what it was. No error repeats accessKey, which may be a secret
// that was pasted in its place.
func (k *Keys) Delete(ctx context.Context, accessKey string) (schemas.Key, error) {
	if _, found := k.builtin.Find(accessKey); found {
		return schemas.Key{}, refuse("a built-in key cannot be deleted; to replace it, give the gateways another in their settings")
	}
	unknown := schemas.Errorf(schemas.Missing, schemas.CodeNoSuchAccessKey, "there is no such key; give its access key as the listing shows it, and not its name")
	if !auth.IsGenerated(accessKey) {
		return schemas.Key{}, unknown
	}
	stored, err := k.store.AccessKey(ctx, accessKey)
	if err == nil {
		err = k.store.DeleteAccessKey(ctx, accessKey)
	}
	if errors.Is(err, metadata.ErrNoAccessKey) {
		return schemas.Key{}, unknown
	}
	if err != nil {
		return schemas.Key{}, err
	}
	return describe(stored), nil
}

func describe(key metadata.AccessKey) schemas.Key {
	return schemas.Key{AccessKey: key.ID, Created: key.Created.UTC(), KeySpec: schemas.KeySpec{
		Name: key.Name, Service: key.Grant.Service, ReadOnly: key.Grant.ReadOnly, Buckets: key.Grant.Buckets,
	}}
}

func describeBuiltin(key auth.Key) schemas.Key {
	return schemas.Key{AccessKey: key.AccessKey, BuiltIn: true, KeySpec: schemas.KeySpec{
		Service: key.Role == auth.Service, ReadOnly: key.ReadOnly, Buckets: key.Buckets,
	}}
}
