package sim

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// breakage is a change to the product's source that breaks one of the rules in docs/architecture.md.
type breakage struct {
	name string
	file string
	// edits has pairs of a text and what takes its place.
	edits [][2]string
	// caughtBy has the promises of which one must be broken.
	caughtBy []promise
}

func breakages() []breakage {
	return []breakage{
		{
			"1 a write is acknowledged although its bytes were not stored", "internal/blobs/write.go",
			[][2]string{{"return body.failure(), err\n", "return body.failure(), nil\n"}}, []promise{durable},
		},
		{
			"1 a delete marker commits without its PENDING replicas", "metadata/write.go",
			[][2]string{{"case from.covers(destination.Site):", "case from.covers(destination.Site), v.DeleteMarker:"}}, []promise{durable, deleted},
		},
		{
			"2 the sweeper publishes nothing", "populator/sweeper.go",
			[][2]string{{"s.Queue.Publish(ctx, messages(entries))", "s.Queue.Publish(ctx, nil)"}}, []promise{converges},
		},
		{
			"3 rows are deleted that the broker has not acknowledged", "populator/populator.go",
			[][2]string{{"case outcomes == nil || outcomes[i] == nil:", "case true:"}}, []promise{announced},
		},
		{
			"4 the current version is not owed again after an older one", "metadata/owed.go",
			[][2]string{{"if r.OwedAgain && !v.Latest {", "if false {"}}, []promise{endsCurrent, deleted},
		},
		{
			"5 a repeat does not look first", "tasks/replicate.go",
			[][2]string{{"\tif repeat {\n", "\tif false {\n"}}, []promise{noDuplicates},
		},
		{
			"6 the write-back ignores the revision", "metadata/writeback.go",
			[][2]string{{"receipt.Stale = !found || string(r.Revision) != result.Revision", "receipt.Stale = !found"}}, []promise{truthful, recoverable},
		},
		{
			"7 an outage uses up attempts", "tasks/replicate.go",
			[][2]string{{"case schemas.Refused, schemas.Missing:", "case schemas.Refused, schemas.Missing, schemas.Unavailable:"}}, []promise{patient},
		},
		{
			"8 a blob is collected while a version refers to it", "metadata/blobs.go",
			[][2]string{{"CASE WHEN refs + $2 = 0 THEN", "CASE WHEN $2 < 0 THEN"}, {"AND refs = 0 AND unused_since < $2", "AND unused_since < $2"}}, []promise{durable},
		},
		{
			"8 an error is read as absent", "internal/blobs/collect.go",
			[][2]string{{"case err == nil:\n", "case !errors.Is(err, backend.ErrChanged):\n"}}, []promise{noLeaks},
		},
	}
}

// apply returns the file's path, and its text once it is broken.
func (b breakage) apply(t *testing.T) (path, text string) {
	path, err := filepath.Abs(filepath.Join("..", "..", b.file))
	require.NoError(t, err)
	source, err := os.ReadFile(path)
	require.NoError(t, err)
	text = string(source)
	for _, edit := range b.edits {
		require.Equal(t, 1, strings.Count(text, edit[0]), "%s must have %q once: adapt the breakage, and run make break-rules", b.file, edit[0])
		text = strings.Replace(text, edit[0], edit[1], 1)
	}
	return path, text
}

func TestEachBreakageStillFitsTheSource(t *testing.T) {
	rules := map[byte]bool{}
	for _, b := range breakages() {
		b.apply(t)
		rules[b.name[0]] = true
	}
	require.Len(t, rules, 8)
}
