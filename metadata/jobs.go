package metadata

import (
	"context"
	"strconv"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// keptJobs is how many jobs are remembered once they have ended: so many of operators', and so many automatic ones.
	keptJobs    = 100
	jobIDDigits = 10
)

// Job is a job as its owner has it.
type Job struct {
	schemas.Job
	// Epoch is the owner's right to save it. The next owner's is higher.
	Epoch int64
	// Checkpoint is empty at first, and otherwise in a format that the jobs package owns.
	Checkpoint string
}

// Tag names one owner's run of a job.
func (j Job) Tag() string { return j.ID + "/" + strconv.FormatInt(j.Epoch, 10) }

const (
	selectJobs = `SELECT id, spec, state, epoch, owner, progress, checkpoint, error, created, updated FROM jobs `
	jobActive  = `state IN ('queued', 'running')`
)

func scanJob(r scanner) (j Job, err error) {
	err = r.Scan(&j.ID, fromJSON(&j.JobSpec), &j.State, &j.Epoch, &j.Owner, fromJSON(&j.Progress), &j.Checkpoint, &j.Error,
		timeColumn{&j.Created}, timeColumn{&j.Updated})
	if j.State.Ended() {
		j.Ended = j.Updated
	}
	return j, err
}

func (s session) job(id string) (Job, error) {
	job, err := scanJob(s.get(selectJobs+`WHERE id = $1`, id))
	return job, orMissing(err, ErrNoJob)
}

// Job returns a job, or ErrNoJob.
func (s *Store) Job(ctx context.Context, id string) (Job, error) { return s.read(ctx).job(id) }

// Jobs returns all jobs, newest first.
func (s *Store) Jobs(ctx context.Context) ([]Job, error) {
	return list(s.read(ctx), scanJob, selectJobs+`ORDER BY created DESC, id`)
}

// ActiveJobs returns the jobs that have not ended, oldest first.
func (s *Store) ActiveJobs(ctx context.Context) ([]Job, error) {
	return list(s.read(ctx), scanJob, selectJobs+`WHERE `+jobActive+` ORDER BY created, id`)
}

// updateJobs runs apply under the lock of all jobs, and returns the job that it names.
func (s *Store) updateJobs(ctx context.Context, apply func(*tx) (id string, err error)) (job Job, err error) {
	err = s.update(ctx, func(t *tx) error {
		if err := t.lock("jobs"); err != nil {
			return err
		}
		id, err := apply(t)
		if err == nil {
			job, err = t.job(id)
		}
		return err
	})
	return job, err
}

// AddJob queues a job, or returns the one with the same spec that has not ended.
func (s *Store) AddJob(ctx context.Context, spec schemas.JobSpec) (Job, error) {
	return s.updateJobs(ctx, func(t *tx) (id string, err error) {
		text := string(encode(spec))
		if found, err := t.get(`SELECT id FROM jobs WHERE spec = $1 AND `+jobActive+` LIMIT 1`, text).found(&id); found || err != nil {
			return id, err
		}
		stale, err := list(t.session, scanOne[string], `SELECT id FROM jobs WHERE NOT `+jobActive+` AND (spec LIKE '%"automatic":true%') = $2
			ORDER BY updated DESC, id LIMIT 2 OFFSET $1`, keptJobs, spec.Automatic)
		if err != nil {
			return "", err
		}
		for _, old := range stale {
			if err := t.run(`DELETE FROM findings WHERE job = $1`, old); err != nil {
				return "", err
			}
			if err := t.run(`DELETE FROM jobs WHERE id = $1`, old); err != nil {
				return "", err
			}
		}
		id = randomHex()[:jobIDDigits]
		return id, t.run(`INSERT INTO jobs (id, spec, state, epoch, owner, progress, checkpoint, error, created, updated)
			VALUES ($1, $2, 'queued', 0, '', '{}', '', '', $3, $3)`, id, text, t.now.UnixMilli())
	})
}

// AbortJob ends a job and fences its owner, or dismisses one that has failed. It fails with ErrJobCompleted
// if it is too late for that.
func (s *Store) AbortJob(ctx context.Context, id string) (Job, error) {
	return s.moveJob(ctx, id, `state = 'aborted'`, `state IN ('queued', 'running', 'failed')`)
}

// ResumeJob queues a job that has failed or was aborted. It leaves one that has not ended as it is, and
// fails with ErrJobCompleted for the rest.
func (s *Store) ResumeJob(ctx context.Context, id string) (Job, error) {
	return s.moveJob(ctx, id, `state = 'queued', error = ''`, `state IN ('failed', 'aborted')`)
}

func (s *Store) moveJob(ctx context.Context, id, to, from string) (Job, error) {
	job, err := s.updateJobs(ctx, func(t *tx) (string, error) {
		_, err := t.exec(`UPDATE jobs SET `+to+`, epoch = epoch + 1, updated = $2 WHERE id = $1 AND `+from, id, t.now.UnixMilli())
		return id, err
	})
	if err == nil && job.State == schemas.JobCompleted {
		err = ErrJobCompleted
	}
	return job, err
}

// TakeJob makes the caller a job's one owner, and fences the one before. It fails with ErrJobLost if the job has ended.
func (s *Store) TakeJob(ctx context.Context, id, owner string) (Job, error) {
	return s.updateJobs(ctx, func(t *tx) (string, error) {
		taken, err := t.exec(`UPDATE jobs SET state = 'running', epoch = epoch + 1, owner = $2, updated = $3 WHERE id = $1 AND `+jobActive,
			id, owner, t.now.UnixMilli())
		if err == nil && taken == 0 {
			err = ErrJobLost
		}
		return id, err
	})
}

// SaveJob records a job's state, progress, checkpoint and error, together with the findings that are to follow
// its first listed ones. It fails with ErrJobLost unless the caller is still the owner. It may be repeated.
func (s *Store) SaveJob(ctx context.Context, job Job, listed int64, findings []schemas.Finding) error {
	return s.update(ctx, func(t *tx) error {
		saved, err := t.exec(`UPDATE jobs SET state = $3, progress = $4, checkpoint = $5, error = $6, updated = $7 WHERE id = $1 AND epoch = $2`,
			job.ID, job.Epoch, string(job.State), string(encode(job.Progress)), job.Checkpoint, job.Error, t.now.UnixMilli())
		if err != nil {
			return err
		}
		if saved == 0 {
			return ErrJobLost
		}
		if err := t.run(`DELETE FROM findings WHERE job = $1 AND number >= $2`, job.ID, listed); err != nil {
			return err
		}
		for i, finding := range findings {
			err := t.run(`INSERT INTO findings (job, number, finding) VALUES ($1, $2, $3)`, job.ID, listed+int64(i), string(encode(finding)))
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Findings returns up to limit of a job's findings, without the first skip.
func (s *Store) Findings(ctx context.Context, id string, skip int64, limit int) ([]schemas.Finding, error) {
	return list(s.read(ctx), func(r scanner) (finding schemas.Finding, err error) {
		err = r.Scan(fromJSON(&finding))
		return finding, err
	}, `SELECT finding FROM findings WHERE job = $1 AND number >= $2 ORDER BY number LIMIT $3`, id, skip, limit)
}
