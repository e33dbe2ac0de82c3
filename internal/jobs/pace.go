package jobs

import (
	"math"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// paceSpan is how far back a job's rate looks.
	paceSpan = 10 * time.Second
	// objectCost is how many bytes take about as long as one more object does.
	objectCost = 256 << 10
)

// pace works out a job's rate and the time left from its recent progress.
type pace struct {
	byBytes bool
	marks   []mark
	// gained is when the job last got further.
	gained time.Time
}

type mark struct {
	at   time.Time
	done schemas.Amount
}

// show fills in the rate and the time left. It keeps the progress from running backwards, or past its total.
func (p *pace) show(progress *schemas.JobProgress, now time.Time) {
	var floor schemas.Amount
	if len(p.marks) > 0 {
		floor = p.marks[len(p.marks)-1].done
	}
	if progress.Done = higher(progress.Done, floor); progress.Done != floor {
		p.gained = now
	}
	if progress.Total != nil {
		total := higher(*progress.Total, progress.Done)
		progress.Total = &total
	}
	for p.marks = append(p.marks, mark{at: now, done: progress.Done}); now.Sub(p.marks[0].at) > paceSpan; {
		p.marks = p.marks[1:]
	}
	seconds, gained := now.Sub(p.marks[0].at).Seconds(), progress.Done.Minus(p.marks[0].done)
	if seconds == 0 {
		return
	}
	progress.Rate = schemas.Throughput{Objects: float64(gained.Count) / seconds, Bytes: float64(gained.Bytes) / seconds}
	stalled := progress.Waiting != "" && now.Sub(p.gained) > tolerableLag
	if progress.Total != nil && p.work(gained) > 0 && !stalled {
		left := math.Ceil(p.work(progress.Total.Minus(progress.Done)) / p.work(gained) * seconds)
		progress.SecondsLeft = &left
	}
}

func (p *pace) work(amount schemas.Amount) float64 {
	if p.byBytes {
		return float64(amount.Count) + float64(amount.Bytes)/objectCost
	}
	return float64(amount.Count)
}

func higher(a, b schemas.Amount) schemas.Amount {
	return schemas.Amount{Count: max(a.Count, b.Count), Bytes: max(a.Bytes, b.Bytes)}
}
