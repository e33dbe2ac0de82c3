package delivery

import (
	"context"
	"time"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	sampleInterval = 10 * time.Second
	minHistory     = time.Minute
	maxSteps       = 120
)

// sample records a site's state once in each interval, unless the site is idle. It returns the latest sample.
func (s *Service) sample(ctx context.Context, state metadata.Site, last metadata.Sample) (metadata.Sample, error) {
	now := s.options.Metadata.Now()
	sample := metadata.Sample{Taken: now.Truncate(sampleInterval), Outcomes: state.Outcomes, Lag: state.Lag(now)}
	if sample.Taken.Equal(last.Taken) {
		return last, nil
	}
	if sample.Outcomes != last.Outcomes || sample.Lag > 0 {
		if err := s.options.Metadata.AddSample(ctx, state.Name, sample); err != nil {
			return last, err
		}
	}
	return sample, nil
}

// History returns what happened at a site during the span that ends now.
func (s *Service) History(ctx context.Context, site string, span time.Duration) (schemas.History, error) {
	if span < minHistory || span > schemas.MaxHistory {
		return schemas.History{}, badRequest("a history spans from %.0f to %.0f seconds", minHistory.Seconds(), schemas.MaxHistory.Seconds())
	}
	if _, err := s.resolve(ctx, schemas.Selection{Site: site}); err != nil {
		return schemas.History{}, err
	}
	store := s.options.Metadata
	step := (span/maxSteps + sampleInterval - 1).Truncate(sampleInterval)
	now, steps := store.Now(), int((span+step-1)/step)
	start := now.Truncate(step).Add(time.Duration(1-steps) * step).UTC()
	samples, err := store.Samples(ctx, site, start)
	if err != nil {
		return schemas.History{}, err
	}
	states, err := store.Sites(ctx)
	for _, state := range states {
		if state.Name == site {
			samples = append(samples, metadata.Sample{Taken: start.Add(time.Duration(steps) * step), Outcomes: state.Outcomes, Lag: state.Lag(now)})
		}
	}
	history := inSteps(samples, start, step, steps)
	history.Site = site
	return history, err
}

// inSteps turns samples of counters into what each step has added. A step without a sample was idle.
func inSteps(samples []metadata.Sample, start time.Time, step time.Duration, steps int) schemas.History {
	history := schemas.History{StepSeconds: step.Seconds(), Steps: make([]schemas.HistoryStep, steps)}
	for i := range history.Steps {
		history.Steps[i].Time = start.Add(time.Duration(i+1) * step)
	}
	var last schemas.Outcomes
	for _, sample := range samples {
		if sample.Taken.After(start) {
			into := &history.Steps[min(steps-1, int((sample.Taken.Sub(start)-1)/step))]
			into.LagSeconds = max(into.LagSeconds, sample.Lag.Seconds())
			for _, sum := range []*schemas.Outcomes{&into.Outcomes, &history.Outcomes} {
				sum.Completions.Add(sample.Completions.Minus(last.Completions))
				sum.Failures.Add(sample.Failures.Minus(last.Failures))
			}
		}
		last = sample.Outcomes
	}
	return history
}
