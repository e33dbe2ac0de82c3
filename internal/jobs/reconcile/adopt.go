package reconcile

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

func copyOf(location string, object backend.Object) metadata.Copy {
	return metadata.Copy{Location: location, Object: object.Key, ETag: object.ETag, Modified: object.Modified, Reason: metadata.ReasonImport}
}

// digest returns the object's MD5, or nil if that takes a read.
func (d described) digest() []byte {
	if d.Size == 0 {
		return md5.New().Sum(nil)
	}
	if sum, err := hex.DecodeString(d.description.MD5); err == nil && len(sum) == md5.Size {
		return sum
	}
	return nil
}

// versionETag returns the ETag that S3 clients see. They, and verify, take one without a hyphen for the MD5
// of the bytes, so any other gets the form of a multipart upload's.
func (d described) versionETag() string {
	switch sum := d.digest(); {
	case replicas.IsETag(d.ETag) && strings.Contains(d.ETag, "-"):
		return d.ETag
	case sum != nil:
		return hex.EncodeToString(sum)
	default:
		name := sha256.Sum256([]byte(d.ETag))
		return fmt.Sprintf("%x-1", name[:md5.Size])
	}
}

// importOf returns an object as a version of the visit's key.
func (v *visit) importOf(poolName string, d described) (metadata.Import, error) {
	blob := metadata.Blob{
		Name: v.Metadata.NewBlobName(), Pool: poolName, Bucket: v.about.Bucket, Key: v.about.Key,
		Size: d.Size, MD5: d.digest(), Copies: []metadata.Copy{copyOf(v.at.Name, d.Object)},
	}
	pool, err := v.Blobs.Pool(poolName)
	return metadata.Import{Blob: metadata.NewBlob{Blob: blob, Owed: blobs.Missing(pool, blob)}, ETag: d.versionETag(), Attributes: d.description.Attributes}, err
}

// adopt imports a listed object that no copy had when the metadata was read.
func (v *visit) adopt(ctx context.Context, listed backend.Object) error {
	bucket, key := v.about.Bucket, v.about.Key
	if key == "" {
		return nil // the folder that some consoles make for BUCKET/
	}
	if err := gateway.ValidateKey(key); err != nil {
		v.about.Key = strings.ToValidUTF8(key, "?")
		v.leave(schemas.FindingFailed, "it cannot be imported: "+err.Error())
		return nil //nolint:nilerr // it is a finding, and the walk goes on
	}
	if obstacle, err := v.Metadata.Obstacle(ctx, bucket, key, copyOf(v.at.Name, listed)); obstacle == metadata.ObstacleOurs || err != nil {
		return err
	}
	// A stray is forgotten only after its object has gone, so one that is there after that check was not deleted here.
	object, err := look(ctx, v.at, listed.Key)
	if object == nil {
		return err
	}
	v.about.Size = object.Size
	i, err := v.importOf(v.pools[0], *object)
	if err != nil {
		return err
	}
	var obstacle metadata.Obstacle
	if v.spec.DryRun {
		obstacle, err = v.Metadata.Obstacle(ctx, bucket, key, i.Blob.Copies[0])
	} else {
		obstacle, err = v.Metadata.Import(ctx, i)
	}
	if err != nil || obstacle == metadata.ObstacleOurs {
		return err
	}
	v.step.Done = v.amount()
	switch {
	case obstacle == metadata.ObstacleShadowed:
		return v.shadowed(ctx, i)
	case obstacle == metadata.ObstacleDeleted:
		v.tell(schemas.FindingKept, "the object there is not imported, since the key was deleted here after it was written: write it again to bring it in")
	case !v.spec.DryRun:
		v.step.Moved = v.amount()
	case !v.plannedBefore(ctx):
		v.step.Moved = v.amount()
		v.tell(schemas.FindingPlanned, "it would be imported")
	}
	return nil
}

// shadowed reports an object whose key has a version here, unless they are the same.
func (v *visit) shadowed(ctx context.Context, i metadata.Import) error {
	current, err := v.Metadata.Version(ctx, v.about.Bucket, v.about.Key, "")
	switch {
	case errors.Is(err, metadata.ErrNoKey):
		return nil
	case err == nil && (current.DeleteMarker || current.Size != i.Blob.Size || current.ETag != i.ETag):
		v.about.VersionID = current.PublicID()
		v.leave(schemas.FindingDiffers, "the object there is not imported, since the key has another version here: both are left as they are")
	}
	return err
}

// plannedBefore reports whether a dry run has met the visit's key on another location, and would have imported it there.
func (v *visit) plannedBefore(ctx context.Context) bool {
	for _, name := range v.behind {
		at, _ := v.Blobs.Location(name)
		if !v.adopts(at) {
			continue
		}
		// After an error the key is listed twice, which does no harm.
		if object, _ := look(ctx, at, v.root(at)+v.about.Key); object != nil {
			if obstacle, err := v.Metadata.Obstacle(ctx, v.about.Bucket, v.about.Key, copyOf(name, object.Object)); obstacle == "" && err == nil {
				return true
			}
		}
	}
	return false
}
