package metadata

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/bits"
	"strconv"
	"strings"
	"sync"
	"time"
)

// Stamp is a hybrid clock reading followed by the id of the installation that took it, in 32 hex
// digits: 12 of milliseconds, 4 of a counter, 16 of the id. Later stamps sort higher as text.
type Stamp string

const (
	readingDigits = 16
	counterBits   = 16
)

// MaxLead is how far ahead a stamp may be for the clock to follow it. One from a broken clock would otherwise
// spread from its key to all others. It is twice what a signature allows.
const MaxLead = 30 * time.Minute

// ParseStamp reports whether text has the form of a stamp.
func ParseStamp(text string) (Stamp, bool) {
	if len(text) != 2*readingDigits || strings.Trim(text, "0123456789abcdef") != "" {
		return "", false
	}
	return Stamp(text), true
}

// StampAt returns a stamp for what happened elsewhere at a time. The same name gives the same stamp.
func StampAt(at time.Time, name string) Stamp {
	sum := sha256.Sum256([]byte(name))
	return stampOf(uint64(max(1, at.UnixMilli()))<<counterBits, binary.BigEndian.Uint64(sum[:]))
}

// Plus returns the stamp n places above, or below if n is negative. No clock gives one so near to another.
func (s Stamp) Plus(n int64) Stamp {
	low, _ := strconv.ParseUint(string(s[readingDigits:]), 16, 64)
	sum, carry := bits.Add64(low, uint64(n), 0)
	return stampOf(s.reading()+uint64(n>>63)+carry, sum)
}

func stampOf(reading, id uint64) Stamp { return Stamp(fmt.Sprintf("%016x%016x", reading, id)) }

// Time returns the moment of the reading, to the millisecond.
func (s Stamp) Time() time.Time { return fromMillis(int64(s.reading() >> counterBits)) }

// Installation returns the id of the installation whose clock gave the stamp.
func (s Stamp) Installation() string { return string(s[min(len(s), readingDigits):]) }

func (s Stamp) reading() uint64 {
	if len(s) < readingDigits {
		return 0
	}
	reading, _ := strconv.ParseUint(string(s[:readingDigits]), 16, 64)
	return reading
}

// clock gives readings that follow the wall clock, and never repeat or run backwards.
type clock struct {
	now          func() time.Time
	installation string

	mu   sync.Mutex
	last uint64
}

// stamp returns a stamp above after, and above all that this clock has given within MaxLead.
func (c *clock) stamp(after Stamp) Stamp { return Stamp(c.tick(after) + c.installation) }

// name returns a name that is never used twice, even after the metadata is restored from a backup
// or by another gateway. It has the form of a stamp, so names given together are stored together.
func (c *clock) name() string { return c.tick("") + randomHex() }

func (c *clock) tick(after Stamp) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	c.last = max(uint64(now.UnixMilli())<<counterBits, c.last+1)
	reading := max(c.last, after.reading()+1)
	if after.Time().Sub(now) <= MaxLead {
		c.last = reading
	}
	return hex.EncodeToString(binary.BigEndian.AppendUint64(nil, reading))
}

func randomHex() string {
	var random [readingDigits / 2]byte
	rand.Read(random[:])
	return hex.EncodeToString(random[:])
}

func fromMillis(millis int64) time.Time { return time.UnixMilli(millis).UTC() }
