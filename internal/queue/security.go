package queue

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"
)

// SASL is how a Client signs in to the brokers.
type SASL struct {
	// Mechanism is PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512, or empty for no signing in.
	Mechanism          string
	Username, Password string
}

func (s SASL) mechanism() (sasl.Mechanism, error) {
	var algorithm scram.Algorithm
	switch s.Mechanism {
	case "PLAIN":
		return plain.Mechanism{Username: s.Username, Password: s.Password}, nil
	case "SCRAM-SHA-256":
		algorithm = scram.SHA256
	case "SCRAM-SHA-512":
		algorithm = scram.SHA512
	default:
		return nil, fmt.Errorf("SASL mechanism %q is not one of PLAIN, SCRAM-SHA-256 and SCRAM-SHA-512", s.Mechanism)
	}
	mechanism, err := scram.Mechanism(algorithm, s.Username, s.Password)
	if err != nil {
		// The library's error quotes the password.
		return nil, fmt.Errorf("the SASL user name or password has a character that %s forbids", s.Mechanism)
	}
	return mechanism, nil
}

// login is a SASL as kafka-go takes it. Bad settings fail each connection, with their cause.
type login struct{ settings SASL }

func (l login) Name() string { return l.settings.Mechanism }

func (l login) Start(ctx context.Context) (sasl.StateMachine, []byte, error) {
	mechanism, err := l.settings.mechanism()
	if err != nil {
		return nil, nil, err
	}
	return mechanism.Start(ctx)
}

// explain adds what a failure to connect says about the security settings. A broker answers most
// mismatches by hanging up, as it also does when it stops, so those get no more than a hint.
func (l link) explain(err error) error {
	switch {
	case errors.Is(err, kafka.SASLAuthenticationFailed):
		return fmt.Errorf("the broker refused the %s password of user %q: %w", l.sasl.Mechanism, l.sasl.Username, err)
	case errors.Is(err, kafka.UnsupportedSASLMechanism):
		return fmt.Errorf("the broker does not offer the SASL mechanism %q: %w", l.sasl.Mechanism, err)
	case errors.Is(err, kafka.IllegalSASLState):
		return fmt.Errorf("the broker does not use SASL on this port: %w", err)
	case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) && !errors.Is(err, syscall.ECONNRESET):
		return err
	}
	hint := "requires TLS"
	if l.transport.TLS != nil {
		hint = "does not speak TLS"
	}
	if l.sasl.Mechanism == "" {
		hint += " or requires SASL"
	}
	return fmt.Errorf("the broker hung up, as it does if it %s on this port: %w", hint, err)
}
