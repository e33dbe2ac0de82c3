package metadata

import (
	"context"
	"fmt"

	"github.com/afterbeat/afterbeat/schemas"
)

// Obstacle is why a plain object is not imported. It is empty if there is none.
type Obstacle string

// The obstacles.
const (
	// ObstacleOurs means that a copy has the object, or had it and collection is yet to remove it.
	ObstacleOurs Obstacle = "ours"
	// ObstacleShadowed means that the key has a version or a delete marker.
	ObstacleShadowed Obstacle = "shadowed"
	// ObstacleDeleted means that the key was deleted here, and the object is no newer than that.
	ObstacleDeleted Obstacle = "deleted"
)

// Import is a plain object as a version. The blob has its bucket and key, and the object is its one copy.
type Import struct {
	Blob       NewBlob
	ETag       string
	Attributes schemas.Attributes
}

func (i Import) object() Copy { return i.Blob.Copies[0] }

func (i Import) version(blob string) Version {
	return Version{
		Size: i.Blob.Size, ETag: i.ETag, Modified: i.object().Modified, Attributes: i.Attributes,
		Content: Content{Pool: i.Blob.Pool, Parts: []Part{{Blob: blob, Size: i.Blob.Size}}},
	}
}

// Obstacle returns what keeps an object from being imported under a key now.
func (s *Store) Obstacle(ctx context.Context, bucket, key string, object Copy) (Obstacle, error) {
	return s.read(ctx).obstacle(bucket, key, object)
}

// obstacle is one statement, so that it cannot miss a copy that is just becoming a stray.
func (s session) obstacle(bucket, key string, object Copy) (Obstacle, error) {
	const stray = `SELECT 1 FROM strays WHERE location = $1 AND imported = TRUE AND key = $2`
	var ours, shadowed, deleted bool
	err := s.get(`SELECT EXISTS (SELECT 1 FROM copies WHERE location = $1 AND object IS NOT NULL AND object = $2) OR EXISTS (`+stray+` AND due + 0 IS NOT NULL),
		EXISTS (SELECT 1 FROM keys WHERE bucket = $3 AND key = $4 AND current_id <> ''),
		EXISTS (`+stray+` AND since >= $5) OR EXISTS (SELECT 1 FROM tombstones WHERE bucket = $3 AND key = $4 AND removed + 0 >= $5)`,
		object.Location, keyBytes(object.Object), bucket, keyBytes(key), object.Modified.UnixMilli()).Scan(&ours, &shadowed, &deleted)
	switch {
	case ours:
		return ObstacleOurs, err
	case shadowed:
		return ObstacleShadowed, err
	case deleted:
		return ObstacleDeleted, err
	default:
		return "", err
	}
}

// Import makes a plain object the first version of its key, unless there is an obstacle.
//
// An object that is passed over is noted as a stray that is not ours to remove. Otherwise it would come in
// once the key was deleted and its tombstone forgotten, and so bring the key back.
func (s *Store) Import(ctx context.Context, i Import) (obstacle Obstacle, err error) {
	object := i.object()
	err = s.updateKey(ctx, i.Blob.Bucket, i.Blob.Key, func(t *tx, bucket Bucket, k keyState) (err error) {
		if bucket.Pool != i.Blob.Pool {
			return ErrNoBucket // another has taken its name
		}
		// Two buckets can see the same object, and their keys' locks differ.
		if err := t.lock(fmt.Sprintf("object %s %x", object.Location, object.Object)); err != nil {
			return err
		}
		if obstacle, err = t.obstacle(k.bucket, k.key, object); err != nil || obstacle == ObstacleOurs {
			return err
		}
		if obstacle != "" {
			return t.run(`INSERT INTO strays (location, imported, key, etag, doomed, since, due) VALUES ($1, $2, $3, $4, TRUE, $5, NULL)
				ON CONFLICT (location, imported, key) DO UPDATE SET since = $5 WHERE strays.since < $5`, object.Stray().args(object.ETag, object.Modified.UnixMilli())...)
		}
		if err := t.run(`DELETE FROM strays`+whereStray, object.Stray().args()...); err != nil {
			return err
		}
		if err := t.addBlob(i.Blob, k.bucket, k.key); err != nil {
			return err
		}
		_, err = t.addVersion(bucket, k, i.version(i.Blob.Name), nil)
		return err
	})
	return obstacle, err
}

// Knows reports whether a name on a location is that of a copy, a stray or the location's marker.
func (s *Store) Knows(ctx context.Context, location, name string) (known bool, err error) {
	err = s.read(ctx).get(`SELECT EXISTS (SELECT 1 FROM copies WHERE location = $1 AND name <> '' AND name = $2)
		OR EXISTS (SELECT 1 FROM strays WHERE location = $1 AND imported = FALSE AND key = $3)
		OR EXISTS (SELECT 1 FROM homes WHERE location = $1 AND marker = $4)`, location, name, keyBytes(name), name).Scan(&known)
	return known, err
}
