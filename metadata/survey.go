package metadata

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// keysPerRow bounds the keys that a page passes over for each row that it may have, so that the work of a
// page does not grow with the tombstones that it leaves out.
const keysPerRow = 8

// topID sorts above every id, which is hex.
const topID = "g"

// Each of these is one statement, so that a removal shows as its version or as its tombstone, and together
// with whatever committed before it. $4 is the time from which tombstones count, and $5 the limit.
const (
	surveyedVersion = `SELECT * FROM (SELECT v.key, v.id, v.revision, v.is_null, v.is_marker, v.size, v.etag, v.modified `
	surveyedStone   = `) live UNION ALL SELECT * FROM (SELECT t.key, t.id, '' AS revision, FALSE AS is_null, FALSE AS is_marker,
		CAST(0 AS BIGINT) AS size, '' AS etag, t.removed FROM tombstones t `
	stonesOfRange = ` t.bucket = $1 AND t.key >= $2 AND t.key < $3 AND t.removed + 0 >= $4 ORDER BY t.key, t.id DESC LIMIT $5) dead`

	surveyAll = surveyedVersion + `FROM versions v WHERE v.bucket = $1 AND v.key >= $2 AND v.key < $3 ORDER BY v.key, v.id DESC LIMIT $5` +
		surveyedStone + `WHERE` + stonesOfRange
	surveyCurrent = surveyedVersion + fromCurrent + `WHERE k.bucket = $1 AND k.key >= $2 AND k.key < $3 ORDER BY k.key LIMIT $5` +
		surveyedStone + `{lookup keys k: k.bucket = t.bucket AND k.key = t.key} WHERE t.id > k.current_id AND` + stonesOfRange
	surveyKey = surveyedVersion + `FROM versions v WHERE v.bucket = $1 AND v.key = $2 AND v.id < $3 ORDER BY v.id DESC LIMIT $5` +
		surveyedStone + `WHERE t.bucket = $1 AND t.key = $2 AND t.id < $3 AND t.removed + 0 >= $4 ORDER BY t.id DESC LIMIT $5) dead`
	// surveyTop is surveyCurrent for one key, and reads none of the tombstones below its current version.
	surveyTop = surveyedVersion + fromCurrent + `WHERE k.bucket = $1 AND k.key = $2` +
		surveyedStone + `WHERE t.bucket = $1 AND t.key = $2 AND t.id < $3 AND t.id > (SELECT current_id FROM keys WHERE bucket = $1 AND key = $2)
		AND t.removed + 0 >= $4 ORDER BY t.id DESC LIMIT $5) dead`
	surveyOne = surveyedVersion + `FROM versions v WHERE v.bucket = $1 AND v.key = $2 AND v.id = $3 LIMIT $5` +
		surveyedStone + `WHERE t.bucket = $1 AND t.key = $2 AND t.id = $3 AND t.removed + 0 >= $4) dead`
)

func scanSurveyed(r scanner) (row schemas.SurveyRow, err error) {
	err = r.Scan(keyColumn{&row.Key}, &row.ID, &row.Revision, &row.Null, &row.IsDeleteMarker, &row.Size, &row.ETag, timeColumn{&row.Modified})
	if row.Removed() {
		row.Modified = time.Time{}
	}
	return row, err
}

// Survey returns the rows of a page and how far it reaches. It leaves out the tombstones from before
// settled, unless it is asked for one by its id.
func (s *Store) Survey(ctx context.Context, bucket Bucket, survey schemas.Survey, settled time.Time) (page schemas.SurveyPage, err error) {
	q := surveyor{session: s.read(ctx), Survey: survey, bucket: bucket.Name, since: bucket.Created.UnixMilli()}
	from := string(survey.From)
	if survey.Only != "" {
		page.Rows, _, err = readSurvey(q, surveyOne, from, survey.Only)
		page.Rows = slices.DeleteFunc(page.Rows, q.passesOver)
		return page, err
	}
	q.since = max(q.since, settled.UnixMilli())
	if survey.Below != "" {
		if page, err = q.key(from, survey.Below); err != nil || page.Through.Key != "" {
			return page, err
		}
		from += "\x00"
	}
	rest, err := q.keys(from, string(survey.To))
	if rest.Rows = append(page.Rows, rest.Rows...); len(rest.Rows) > survey.Limit {
		rest.Rows, rest.Through = rest.Rows[:survey.Limit], rest.Rows[survey.Limit-1].Place
	}
	return rest, err
}

type surveyor struct {
	session
	schemas.Survey
	bucket string
	since  int64
}

// readSurvey runs one of the statements, and returns the rows in order, with the last place if there may be more.
func readSurvey[Bound string | []byte](q surveyor, query, from string, bound Bound) (rows []schemas.SurveyRow, through schemas.Place, err error) {
	rows, err = list(q.session, scanSurveyed, query, q.bucket, keyBytes(from), bound, q.since, q.Limit+1)
	slices.SortFunc(rows, func(a, b schemas.SurveyRow) int { return a.Compare(b.Place) })
	if len(rows) > q.Limit {
		rows, through = rows[:q.Limit], rows[q.Limit-1].Place
	}
	return rows, through, err
}

func (q surveyor) passesOver(row schemas.SurveyRow) bool {
	return !row.Removed() && slices.Contains(q.Without, row.Place)
}

// key surveys one key below an id.
func (q surveyor) key(key, below string) (page schemas.SurveyPage, err error) {
	page.Rows, page.Through, err = readSurvey(q, surveyKey, key, below)
	page.Rows = slices.DeleteFunc(page.Rows, q.passesOver)
	if newest := slices.IndexFunc(page.Rows, func(row schemas.SurveyRow) bool { return !row.Removed() }); q.Current && newest >= 0 {
		page = schemas.SurveyPage{Rows: page.Rows[:newest+1]}
	}
	return page, err
}

// keys surveys whole keys.
func (q surveyor) keys(from, to string) (page schemas.SurveyPage, err error) {
	if from >= to {
		return page, nil
	}
	rows, through, err := q.whole(from, to)
	page.Through = through
	for _, row := range rows {
		switch {
		case !q.passesOver(row):
			page.Rows = append(page.Rows, row)
		case q.Current:
			// What lies below the key's current version has not been read.
			whole, err := q.key(row.Key, topID)
			page.Rows = append(slices.DeleteFunc(page.Rows, func(r schemas.SurveyRow) bool { return r.Key == row.Key }), whole.Rows...)
			if err != nil || whole.Through.Key != "" {
				return schemas.SurveyPage{Rows: page.Rows, Through: whole.Through}, err
			}
			if page.Through.Key == row.Key {
				page.Through.ID = ""
			}
		}
	}
	return page, err
}

// whole reads the rows of whole keys, and passes over none.
func (q surveyor) whole(from, to string) ([]schemas.SurveyRow, schemas.Place, error) {
	if q.Current && to == from+"\x00" {
		return readSurvey(q, surveyTop, from, topID)
	}
	var last schemas.Place
	bounded, err := q.get(`SELECT key FROM keys WHERE bucket = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT 1 OFFSET $4`,
		q.bucket, keyBytes(from), keyBytes(to), keysPerRow*q.Limit).found(keyColumn{&last.Key})
	if err != nil {
		return nil, last, err
	}
	if bounded {
		to = last.Key + "\x00"
	}
	query := surveyAll
	if q.Current {
		query = surveyCurrent
	}
	rows, through, err := readSurvey(q, query, from, keyBytes(to))
	return rows, cmp.Or(through, last), err
}
