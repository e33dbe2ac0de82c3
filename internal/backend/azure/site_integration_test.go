//go:build integration

package azure

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestSiteConforms(t *testing.T) {
	site, far := newContainer(t)
	require.NoError(t, site.Probe(t.Context()))
	backendtest.Site(t, site, false, far, backendtest.NoDeleteMarkers, backendtest.NoEmptyTagEdits)
}

func TestStoreConforms(t *testing.T) {
	site, _ := newContainer(t)
	site.pageSize = backendtest.PageSize
	backendtest.Store(t, site.Store(backend.ReservedPrefix+"id/"), backendtest.NoDigests)
}

func TestShelfConforms(t *testing.T) {
	site, _ := newContainer(t)
	site.pageSize = backendtest.PageSize
	backendtest.Shelf(t, site, false, backendtest.NoDigests)

	absent := connect(t, azurite(t))
	backendtest.RequireShelfFails(t, schemas.Refused, absent)
	backendtest.RequireLacksNothing(t, absent.Store(backend.ReservedPrefix+"id/"))
}

func TestAlikeMetadataNamesAndTheMD5AreAllRecoverable(t *testing.T) {
	site, far := newContainer(t)
	attributes := schemas.Attributes{ContentType: "a/b", Expires: "0", Tags: []schemas.Pair{{Name: " =40", Value: "@ "}}}
	for _, name := range []string{"1x", "a-b", "a.b", "a_b", "expires", "expires-", "expires_"} {
		attributes.Metadata = append(attributes.Metadata, schemas.Pair{Name: name, Value: name})
	}
	_, err := site.Put(t.Context(), "k", attributes, backendtest.Body([]byte("x")))
	require.NoError(t, err)
	require.Equal(t, attributes, far.Get(t, "k", "").Attributes)
	holding, err := site.Current(t.Context(), "k")
	require.NoError(t, err)
	require.Equal(t, fmt.Sprintf("%x", md5.Sum([]byte("x"))), holding.MD5)
}

func leaveBlock(t *testing.T, far farSide, name string, idSize int) {
	t.Helper()
	id := base64.StdEncoding.EncodeToString(bytes.Repeat([]byte("0"), idSize))
	far.do(t, http.MethodPut, name, "comp=block&blockid="+url.QueryEscape(id), "left over")
}

func TestLeftoverBlocksNeitherBreakAnUploadNorHarmTheBlob(t *testing.T) {
	site, far := newContainer(t)
	for _, c := range []struct {
		idSize int
		exists bool
	}{{1, false}, {3, false}, {4, true}, {18, true}, {36, false}, {64, true}} {
		key := fmt.Sprint("k", c.idSize)
		if c.exists {
			require.NoError(t, errorOf(site.Put(t.Context(), key, schemas.Attributes{}, backendtest.Body([]byte("old")))))
		}
		before := far.Get(t, key, "")
		leaveBlock(t, far, key, c.idSize)

		id, err := site.BeginUpload(t.Context(), key, schemas.Attributes{})
		require.NoError(t, err, key)
		var parts []schemas.SentPart
		for i, data := range []string{"right ", "bytes", ""} {
			part, err := site.PutPart(t.Context(), key, id, i+1, backendtest.Body([]byte(data)))
			require.NoError(t, err, key)
			parts = append(parts, part)
		}
		require.Equal(t, before, far.Get(t, key, ""), key)
		require.NoError(t, errorOf(site.CompleteUpload(t.Context(), key, id, schemas.Attributes{}, parts)), key)
		require.Equal(t, "right bytes", string(far.Get(t, key, "").Data))
	}
}

func TestBlobIsNotGivenUpToDiscardBlocksWithTinyIDs(t *testing.T) {
	site, far := newContainer(t)
	require.NoError(t, errorOf(site.Put(t.Context(), "k", schemas.Attributes{}, backendtest.Body([]byte("old")))))
	leaveBlock(t, far, "k", 2)
	_, err := site.BeginUpload(t.Context(), "k", schemas.Attributes{})
	require.Equal(t, "ForeignBlocks", backendtest.RequireClass(t, schemas.Refused, err).Code)
	require.Equal(t, "old", string(far.Get(t, "k", "").Data))
}

func TestBodyBeyondOneBlockGoesInPiecesAndCountsOnlyWhole(t *testing.T) {
	site, far := newContainer(t)
	site.maxBlock, site.pieceSize = 20, 8
	for _, size := range []int{21, 24} {
		data := []byte(rand.Text()[:size])
		require.NoError(t, errorOf(site.Put(t.Context(), "k", schemas.Attributes{}, backendtest.Body(data))))
		require.Equal(t, data, far.Get(t, "k", "").Data)
	}

	id, err := site.BeginUpload(t.Context(), "k", schemas.Attributes{})
	require.NoError(t, err)
	body := backendtest.Body([]byte(rand.Text()))
	body.MD5[0] ^= 1
	backendtest.RequireClass(t, schemas.Refused, errorOf(site.PutPart(t.Context(), "k", id, 1, body)))
	second, err := site.PutPart(t.Context(), "k", id, 2, backendtest.Body([]byte(rand.Text())))
	require.NoError(t, err)
	parts, err := site.Parts(t.Context(), "k", id)
	require.NoError(t, err)
	require.Equal(t, []schemas.SentPart{second}, parts)
}

func TestBlobOfSeveralBlocksArrivesAndRemoveLeavesNothing(t *testing.T) {
	site, far := newContainer(t)
	home, data := site.Store("p/"), make([]byte, 2*storeBlock+1)
	_, _ = rand.Read(data)
	require.NoError(t, home.Write(t.Context(), "whole", bytes.NewReader(data), int64(len(data))))
	require.True(t, bytes.Equal(data, far.Get(t, "p/whole", "").Data))
	far.do(t, http.MethodPut, "p/whole", "comp=snapshot", "")
	require.Error(t, home.Write(t.Context(), "cut", io.LimitReader(bytes.NewReader(data), storeBlock+1), int64(len(data))))

	const everything = "include=snapshots,uncommittedblobs"
	require.Len(t, far.names(t, everything), 3)
	require.NoError(t, home.Remove(t.Context(), "whole"))
	require.NoError(t, home.Remove(t.Context(), "cut"))
	require.Empty(t, far.names(t, everything))
}

func TestMissingContainerOrWrongKeyIsRefusedAndNeverAbsence(t *testing.T) {
	present, _ := newContainer(t)
	wrongKey := present.options
	wrongKey.Key = testKey
	for _, options := range []Options{azurite(t), wrongKey} {
		site := connect(t, options)
		ctx, home := t.Context(), site.Store("")
		for i, err := range []error{
			site.Probe(ctx), errorOf(site.Current(ctx, "k")), errorOf(site.Delete(ctx, "k")), site.SetTags(ctx, "k", "", nil),
			errorOf(site.Parts(ctx, "k", "00")), home.Write(ctx, "n", strings.NewReader("x"), 1),
			errorOf(home.Read(ctx, "n", schemas.Span{Length: 1})), home.Remove(ctx, "n"),
		} {
			require.Error(t, err, i)
			backendtest.RequireClass(t, schemas.Refused, err)
		}
	}
}

func TestCatalogConforms(t *testing.T) {
	site, _ := newContainer(t)
	site.pageSize = backendtest.PageSize
	backendtest.Catalog(t, site, false, backendtest.NoDeleteMarkers)
}

func TestCatalogOfAMissingContainerIsRefused(t *testing.T) {
	backendtest.RequireReadsFail(t, schemas.Refused, connect(t, azurite(t)))
}

func TestListingResumesAfterABlobThatHasGone(t *testing.T) {
	site, _ := newContainer(t)
	for _, key := range []string{"a", "b", "c"} {
		_, err := site.Put(t.Context(), key, schemas.Attributes{}, backendtest.Body(nil))
		require.NoError(t, err)
	}
	all, err := backendtest.ListAll(t, site, "", "")
	require.NoError(t, err)
	_, err = site.Delete(t.Context(), "b")
	require.NoError(t, err)
	rest, err := backendtest.ListAll(t, site, "", all[1].Resume)
	require.NoError(t, err)
	require.Equal(t, all[2:], rest)
}
