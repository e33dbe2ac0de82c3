package dashboard

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func get(path, etag string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodGet, path, nil)
	request.Header.Set("If-None-Match", etag)
	answer := httptest.NewRecorder()
	Handler().ServeHTTP(answer, request)
	return answer
}

func TestEveryFileIsServedWithItsTypeAndThePolicy(t *testing.T) {
	paths := map[string]string{}
	require.NoError(t, fs.WalkDir(assets, "assets", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths[name] = "/dashboard" + strings.TrimPrefix(name, "assets")
		}
		return err
	}))
	paths["assets/index.html"] = "/"

	for name, path := range paths {
		want, err := assets.ReadFile(name)
		require.NoError(t, err)
		answer := get(path, "")
		require.Equal(t, http.StatusOK, answer.Code, path)
		require.Equal(t, want, answer.Body.Bytes(), path)
		header := answer.Header()
		require.Regexp(t, `^(text|image)/`, header.Get("Content-Type"), path)
		require.Equal(t, "nosniff", header.Get("X-Content-Type-Options"))
		require.Equal(t, "no-referrer", header.Get("Referrer-Policy"))
		require.Subset(t, strings.Split(header.Get("Content-Security-Policy"), "; "),
			[]string{"default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for 'script'"})
		require.NotContains(t, header.Get("Content-Security-Policy"), "unsafe")
	}
}

func TestBrowserKeepsAFileOnlyWhileItIsTheSame(t *testing.T) {
	first := get("/dashboard/main.js", "").Header()
	require.Equal(t, "no-cache", first.Get("Cache-Control"))
	require.Equal(t, http.StatusNotModified, get("/dashboard/main.js", first.Get("ETag")).Code)
	require.Equal(t, http.StatusOK, get("/dashboard/page.js", first.Get("ETag")).Code)
}

func TestFolderLeadsToThePageBehindAnyPrefix(t *testing.T) {
	for _, path := range []string{"/dashboard/", "/dashboard/index.html"} {
		answer := get(path, "")
		require.Equal(t, http.StatusFound, answer.Code)
		require.Equal(t, "../", answer.Header().Get("Location"))
	}
}

func TestNothingButTheFilesIsServed(t *testing.T) {
	for _, path := range []string{"/main.js", "/dashboard/core", "/dashboard/core/", "/dashboard/../dashboard.go", "/dashboard/absent.js"} {
		require.Equal(t, http.StatusNotFound, get(path, "").Code, path)
	}
}
