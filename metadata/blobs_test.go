package metadata

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func sharing(v Version, key string) Write {
	return Write{Bucket: testBucket, Key: key, Size: v.Size, Content: v.Content}
}

func TestSharedBlobIsCondemnedOnlyAfterItsLastReference(t *testing.T) {
	f := newFixture(t)
	first := f.put("a", "bytes")
	second, err := f.Put(t.Context(), sharing(first, "b"))
	require.NoError(t, err)

	f.delete("a", first.ID)
	f.advance(time.Hour)
	require.Empty(t, f.condemned(f.Now()))
	f.delete("b", second.Version.ID)
	require.Empty(t, f.condemned(f.Now()), "the delay has not passed")
	f.advance(time.Hour)
	require.Equal(t, []string{first.Content.Parts[0].Blob}, f.condemned(f.Now()))
}

func TestCopyEitherSavesAnUnusedBlobOrFails(t *testing.T) {
	f := newFixture(t)
	saved, doomed := f.put("saved", "1"), f.put("doomed", "2")
	f.delete("saved", saved.ID)
	f.delete("doomed", doomed.ID)
	_, err := f.Put(t.Context(), sharing(saved, "copy"))
	require.NoError(t, err)
	f.advance(time.Hour)
	require.Equal(t, []string{doomed.Content.Parts[0].Blob}, f.condemned(f.Now()))

	_, err = f.Put(t.Context(), sharing(doomed, "late"))
	require.ErrorIs(t, err, ErrNoBlob)
	require.Equal(t, []string{"copy"}, listedKeys(f, Range{}))
}

func TestUploadLetsGoOfThePartsThatNoVersionTakes(t *testing.T) {
	f := newFixture(t)
	upload, err := f.CreateUpload(t.Context(), Upload{Bucket: testBucket, Key: "k"})
	require.NoError(t, err)
	part := func(number int) Part {
		blob := f.blob("part")
		part := UploadPart{Part: Part{Blob: blob.Name, Size: blob.Size}, Number: number}
		require.NoError(t, f.PutPart(t.Context(), upload, part, blob))
		return part.Part
	}
	replaced, chosen, unchosen := part(1), part(1), part(2)
	complete := func(parts ...Part) error {
		_, err := f.Put(t.Context(), Write{Bucket: testBucket, Key: "k", Content: Content{Parts: parts, Upload: upload.ID}, Completes: true})
		return err
	}
	require.ErrorIs(t, complete(replaced), ErrPartChanged)
	require.NoError(t, complete(chosen))
	require.ErrorIs(t, complete(chosen), ErrNoUpload)
	f.advance(time.Hour)
	require.ElementsMatch(t, []string{replaced.Blob, unchosen.Blob}, f.condemned(f.Now()))
}

func TestUploadExpiresFromItsLastPartOrWithItsBucket(t *testing.T) {
	f := newFixture(t)
	idle, err := f.CreateUpload(t.Context(), Upload{Bucket: testBucket, Key: "idle"})
	require.NoError(t, err)
	active, err := f.CreateUpload(t.Context(), Upload{Bucket: testBucket, Key: "active"})
	require.NoError(t, err)
	f.advance(time.Hour)
	blob := f.blob("part")
	require.NoError(t, f.PutPart(t.Context(), active, UploadPart{Part: Part{Blob: blob.Name}, Number: 1}, blob))

	expired, err := f.ExpireUploads(t.Context(), f.Now().Add(-time.Minute), 10)
	require.NoError(t, err)
	require.Equal(t, []Upload{idle}, expired)

	require.NoError(t, f.DeleteBucket(t.Context(), testBucket))
	f.advance(time.Hour)
	require.Equal(t, []string{blob.Name}, f.condemned(f.Now()))
}
