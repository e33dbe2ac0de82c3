package stats

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

var errRedisDown = errors.New("the last request to Redis got no answer")

// bookScript keeps, in microseconds of Redis's own clock, when a site's next free turn begins. No honest
// queue of gateways is ten seconds long: that is a clock that was set back.
const bookScript = `
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local begins = math.max(tonumber(redis.call('GET', KEYS[1])) or 0, now - ARGV[2])
if begins > now + 10000000 then begins = now end
redis.call('SET', KEYS[1], string.format('%.0f', begins + ARGV[1]), 'EX', 60)
return math.max(0, begins - now)`

// Book implements bandwidth.Ledger, in one round trip.
func (r *Redis) Book(ctx context.Context, site string, length, slack time.Duration) (time.Duration, error) {
	if r.down.Load() {
		r.probe()
		return 0, errRedisDown
	}
	wait, err := r.book.Run(ctx, r.client, []string{r.prefix + "turns:" + site}, length.Microseconds(), slack.Microseconds()).Int64()
	_, refused := errors.AsType[redis.Error](err)
	if was := r.refusesTurns.Swap(refused); refused && !was {
		r.log.Warn().Err(r.redact(err)).Msg("Redis refuses the script that shares bandwidth limits: each gateway keeps to an equal part")
	}
	if err != nil && !refused {
		r.observe(err)
	}
	return time.Duration(wait) * time.Microsecond, r.redact(err)
}
