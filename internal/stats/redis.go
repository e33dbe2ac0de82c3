package stats

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// flushInterval is how often the counts go to Redis, so that no object costs a request.
	flushInterval = 250 * time.Millisecond
	redisTimeout  = time.Second
	// maxQueued bounds the commands that wait for a flush. Further ones are dropped.
	maxQueued = 4096
)

// ErrRedisURL means that the URL cannot be parsed. It is not quoted, as it may hold a password.
var ErrRedisURL = errors.New("the Redis URL is not of the form redis://USER:PASSWORD@HOST:PORT/DB, or rediss:// for TLS")

// silence stops the client library, which would write each failed dial to standard error.
var silence = sync.OnceFunc(logging.Disable)

// Redis is the Live that the processes of an installation share. While Redis is down, each shows the
// figures that it has itself. Every key expires, and Redis may be flushed at any time.
type Redis struct {
	local  *Memory
	client *redis.Client
	prefix string
	log    zerolog.Logger
	down   atomic.Bool
	urgent chan struct{}

	book         *redis.Script
	refusesTurns atomic.Bool

	mu     sync.Mutex
	sent   map[siteSecond]schemas.Amount
	queued []command
}

type siteSecond struct {
	site   string
	second int64
}

type command func(context.Context, redis.Pipeliner)

// NewRedis returns a Redis whose keys begin with prefix. It connects when it is first used.
func NewRedis(url, prefix string, log zerolog.Logger) (*Redis, error) {
	options, err := redis.ParseURL(url)
	if err != nil {
		return nil, ErrRedisURL
	}
	silence()
	options.DialTimeout, options.ReadTimeout, options.WriteTimeout = redisTimeout, redisTimeout, redisTimeout
	options.MaxRetries, options.DialerRetries, options.ContextTimeoutEnabled = -1, 1, true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return &Redis{
		local: NewMemory(), client: redis.NewClient(options), prefix: prefix, log: log,
		urgent: make(chan struct{}, 1), sent: map[siteSecond]schemas.Amount{}, book: redis.NewScript(bookScript),
	}, nil
}

// Close releases the connections. Call it once Run has returned.
func (r *Redis) Close() error { return r.client.Close() }

// Ping reports whether Redis answers.
func (r *Redis) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	return r.redact(r.client.Ping(ctx).Err())
}

// redact takes the password out of an error. A server that does not know a command quotes its arguments.
func (r *Redis) redact(err error) error {
	password := r.client.Options().Password
	if _, answered := errors.AsType[redis.Error](err); !answered || password == "" {
		return err
	}
	return errors.New(strings.ReplaceAll(err.Error(), password, "[secret]"))
}

// Run sends the figures and receives the signals until ctx ends.
func (r *Redis) Run(ctx context.Context) {
	// The subscription connects again by itself.
	subscription := r.client.Subscribe(ctx, r.resumeChannel())
	defer subscription.Close()
	signals := subscription.Channel()
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		select {
		case signal := <-signals:
			r.local.Resume(signal.Payload)
		case <-r.urgent:
			r.flush(ctx)
		case <-ticker.C:
			r.flush(ctx)
		case <-ctx.Done():
			r.flush(context.WithoutCancel(ctx))
			return
		}
	}
}

func (r *Redis) flush(ctx context.Context) {
	r.mu.Lock()
	sent, queued := r.sent, r.queued
	r.sent, r.queued = map[siteSecond]schemas.Amount{}, nil
	r.mu.Unlock()
	if len(sent)+len(queued) == 0 {
		return
	}
	_, err := r.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for at, amount := range sent {
			key := r.sentKey(at)
			pipe.HIncrBy(ctx, key, "count", amount.Count)
			pipe.HIncrBy(ctx, key, "bytes", amount.Bytes)
			pipe.Expire(ctx, key, 6*window*time.Second)
		}
		for _, add := range queued {
			add(ctx, pipe)
		}
		return nil
	})
	if ctx.Err() == nil {
		r.observe(err)
	}
}

// observe notes whether Redis has answered a request.
func (r *Redis) observe(err error) {
	switch was := r.down.Swap(err != nil); {
	case err != nil && !was:
		r.log.Warn().Err(r.redact(err)).Msg("Redis does not answer: replication goes on, live figures are this process's own, and bandwidth limits are split evenly")
	case err == nil && was:
		r.log.Info().Msg("Redis answers again")
	}
}

func (r *Redis) queue(add command) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.queued) < maxQueued {
		r.queued = append(r.queued, add)
	}
}

// probe has the next flush find out whether Redis is back, so that no caller waits for it again.
func (r *Redis) probe() {
	r.queue(func(ctx context.Context, pipe redis.Pipeliner) { pipe.Ping(ctx) })
}

func (r *Redis) resumeChannel() string { return r.prefix + "resumed" }

func (r *Redis) sentKey(at siteSecond) string {
	return fmt.Sprintf("%ssent:%s:%d", r.prefix, at.site, at.second)
}

// uploadsKey is a sorted set of a site's uploads, by the time of their last part.
func (r *Redis) uploadsKey(site string) string { return r.prefix + "uploads:" + site }

// uploadKey is a hash of the transfer as it began, and the bytes that have been added since.
func (r *Redis) uploadKey(site, upload string) string { return r.uploadsKey(site) + ":" + upload }

// Sent implements Live.
func (r *Redis) Sent(site string, amount schemas.Amount) {
	r.local.Sent(site, amount)
	at := siteSecond{site, r.local.now().Unix()}
	r.mu.Lock()
	defer r.mu.Unlock()
	amount.Add(r.sent[at])
	r.sent[at] = amount
}

// Begin implements Live.
func (r *Redis) Begin(site, upload string, transfer schemas.Transfer) {
	r.local.Begin(site, upload, transfer)
	sent := transfer.Sent
	transfer.Sent = 0
	described, _ := json.Marshal(transfer) // it holds only strings and numbers
	r.touch(site, upload, func(ctx context.Context, pipe redis.Pipeliner) {
		pipe.HSet(ctx, r.uploadKey(site, upload), "transfer", described)
		// Another gateway may have reported a new upload's first part already.
		if sent > 0 {
			pipe.HSet(ctx, r.uploadKey(site, upload), "sent", sent)
		}
	})
}

// Advance implements Live.
func (r *Redis) Advance(site, upload string, bytes int64) {
	r.local.Advance(site, upload, bytes)
	r.touch(site, upload, func(ctx context.Context, pipe redis.Pipeliner) {
		pipe.HIncrBy(ctx, r.uploadKey(site, upload), "sent", bytes)
	})
}

func (r *Redis) touch(site, upload string, change command) {
	now := r.local.now()
	r.queue(func(ctx context.Context, pipe redis.Pipeliner) {
		change(ctx, pipe)
		pipe.Expire(ctx, r.uploadKey(site, upload), transferLife)
		pipe.ZAdd(ctx, r.uploadsKey(site), redis.Z{Score: float64(now.Unix()), Member: upload})
		pipe.ZRemRangeByScore(ctx, r.uploadsKey(site), "-inf", strconv.FormatInt(now.Add(-transferLife).Unix(), 10))
		pipe.Expire(ctx, r.uploadsKey(site), transferLife)
	})
}

// End implements Live. It leaves a mark, since another gateway's news of the upload may come later.
func (r *Redis) End(site, upload string) {
	r.local.End(site, upload)
	r.queue(func(ctx context.Context, pipe redis.Pipeliner) {
		pipe.HSet(ctx, r.uploadKey(site, upload), "ended", 1)
		pipe.Expire(ctx, r.uploadKey(site, upload), time.Minute)
		pipe.ZRem(ctx, r.uploadsKey(site), upload)
	})
}

// Figures implements Live.
func (r *Redis) Figures(ctx context.Context, site string) (schemas.Throughput, []schemas.Transfer) {
	if !r.down.Load() {
		ctx, cancel := context.WithTimeout(ctx, redisTimeout)
		defer cancel()
		if throughput, transfers, err := r.read(ctx, site); err == nil {
			return throughput, transfers
		}
		r.down.Store(true)
	}
	r.probe()
	return r.local.Figures(ctx, site)
}

func (r *Redis) read(ctx context.Context, site string) (schemas.Throughput, []schemas.Transfer, error) {
	uploads, err := r.client.ZRangeArgs(ctx, redis.ZRangeArgs{Key: r.uploadsKey(site), Start: 0, Stop: maxTransfers - 1, Rev: true}).Result()
	if err != nil {
		return schemas.Throughput{}, nil, err
	}
	var seconds, hashes []*redis.MapStringStringCmd
	_, err = r.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for age := range int64(window) {
			seconds = append(seconds, pipe.HGetAll(ctx, r.sentKey(siteSecond{site, r.local.now().Unix() - age - 1})))
		}
		for _, upload := range uploads {
			hashes = append(hashes, pipe.HGetAll(ctx, r.uploadKey(site, upload)))
		}
		return nil
	})
	var total schemas.Amount
	for _, second := range seconds {
		total.Add(schemas.Amount{Count: number(second, "count"), Bytes: number(second, "bytes")})
	}
	var transfers []schemas.Transfer
	for _, hash := range hashes {
		var transfer schemas.Transfer
		if json.Unmarshal([]byte(hash.Val()["transfer"]), &transfer) == nil && number(hash, "ended") == 0 {
			transfer.Sent = number(hash, "sent")
			transfers = append(transfers, transfer)
		}
	}
	return perSecond(total), arrange(transfers), err
}

// number returns a field of a hash, or 0 if it has none.
func number(hash *redis.MapStringStringCmd, field string) int64 {
	value, _ := strconv.ParseInt(hash.Val()[field], 10, 64)
	return value
}

// Resume implements Live.
func (r *Redis) Resume(site string) {
	r.local.Resume(site)
	r.queue(func(ctx context.Context, pipe redis.Pipeliner) { pipe.Publish(ctx, r.resumeChannel(), site) })
	select {
	case r.urgent <- struct{}{}:
	default:
	}
}

// Resumed implements Live.
func (r *Redis) Resumed(ctx context.Context) <-chan string { return r.local.Resumed(ctx) }
