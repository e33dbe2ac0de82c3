package broker

import (
	"fmt"
	"sync"

	"github.com/rs/zerolog"
	"github.com/twmb/franz-go/pkg/kfake"
)

// clusterLog receives kfake's warnings. While it loads, they are its only report of bytes that it
// could not read, so they count as damage.
type clusterLog struct {
	log zerolog.Logger

	mu     sync.Mutex
	loaded bool
	damage error
}

func (l *clusterLog) Logf(level kfake.LogLevel, format string, args ...any) {
	if level > kfake.LogLevelWarn {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.loaded {
		l.log.Warn().Str("cause", fmt.Sprintf(format, args...)).Msg("the embedded Kafka broker reports a fault")
	} else if l.damage == nil {
		l.damage = fmt.Errorf(format, args...)
	}
}

// endLoading returns the first warning so far, and sends later ones to the log.
func (l *clusterLog) endLoading() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loaded = true
	return l.damage
}
