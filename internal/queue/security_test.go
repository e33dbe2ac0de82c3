//go:build integration

package queue

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"testing"

	"github.com/segmentio/kafka-go"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func trustingTheBroker(t *testing.T) *tls.Config {
	pem, err := os.ReadFile(kafkaSetting(t, "CA_FILE"))
	require.NoError(t, err)
	roots := x509.NewCertPool()
	require.True(t, roots.AppendCertsFromPEM(pem))
	return &tls.Config{RootCAs: roots}
}

func signIn(t *testing.T, mechanism, user string) SASL {
	return SASL{Mechanism: mechanism, Username: kafkaSetting(t, user), Password: kafkaSetting(t, "PASSWORD")}
}

// through returns a client for the rig's topics, on another of the broker's listeners.
func (r rig) through(t *testing.T, listener string, secure *tls.Config, login SASL) *Client {
	options := r.options
	options.Brokers, options.TLS, options.SASL = []string{kafkaSetting(t, listener+"_BROKERS")}, secure, login
	client := New(options)
	t.Cleanup(client.Close)
	return client
}

func requireRoundTrip(t *testing.T, r rig, client *Client) {
	require.Nil(t, client.Publish(t.Context(), numbered("a", 2)))
	mark, err := client.Mark(t.Context())
	require.NoError(t, err)
	m := startMember(t, client)
	require.Equal(t, []string{"a0", "a1"}, m.awaitValues(t, 2))
	passed, err := client.Passed(t.Context(), "s", mark)
	require.NoError(t, err)
	require.True(t, passed)
	m.stop()
	require.Empty(t, r.members(t))
	require.ElementsMatch(t, []string{"a0", "a1"}, values(r.stored(t, r.entries())))
}

func TestPublishingAndTheGroupWorkOverTLSAndWithEachMechanism(t *testing.T) {
	t.Parallel()
	trust := trustingTheBroker(t)
	for _, test := range []struct {
		listener, mechanism string
		secure              *tls.Config
	}{
		{"SSL", "", trust},
		{"SASL_SSL", "PLAIN", trust},
		{"SASL_SSL", "SCRAM-SHA-256", trust},
		{"SASL_SSL", "SCRAM-SHA-512", trust},
		{"SASL_PLAINTEXT", "SCRAM-SHA-512", nil},
	} {
		t.Run(test.listener+" "+test.mechanism, func(t *testing.T) {
			r := onAnyBroker(t, Options{Partitions: 1})
			requireRoundTrip(t, r, r.through(t, test.listener, test.secure, signIn(t, test.mechanism, "USERNAME")))
		})
	}
}

func TestWrongSecuritySettingsNameTheCauseAndNeverThePassword(t *testing.T) {
	t.Parallel()
	trust := trustingTheBroker(t)
	const secret = "not-the-secret"
	wrong := func(mechanism, password string) SASL {
		return SASL{Mechanism: mechanism, Username: kafkaSetting(t, "USERNAME"), Password: password}
	}
	for name, test := range map[string]struct {
		listener string
		secure   *tls.Config
		login    SASL
		cause    string
	}{
		"wrong PLAIN password":     {"SASL_SSL", trust, wrong("PLAIN", secret), `refused the PLAIN password of user "afterbeat"`},
		"wrong SCRAM password":     {"SASL_SSL", trust, wrong("SCRAM-SHA-512", secret), `refused the SCRAM-SHA-512 password of user "afterbeat"`},
		"unusable password":        {"SASL_SSL", trust, wrong("SCRAM-SHA-256", secret+"\a"), "a character that SCRAM-SHA-256 forbids"},
		"unknown mechanism":        {"SASL_SSL", trust, wrong("GSSAPI", secret), "SASL mechanism"},
		"untrusted certificate":    {"SASL_SSL", &tls.Config{RootCAs: x509.NewCertPool()}, wrong("PLAIN", secret), "unknown authority"},
		"plaintext to TLS":         {"SSL", nil, SASL{}, "if it requires TLS"},
		"TLS to plaintext":         {"SASL_PLAINTEXT", trust, wrong("PLAIN", secret), "if it does not speak TLS"},
		"no SASL where required":   {"SASL_SSL", trust, SASL{}, "requires SASL"},
		"SASL where there is none": {"SSL", trust, wrong("PLAIN", secret), "does not use SASL on this port"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := onAnyBroker(t, Options{})
			client := r.through(t, test.listener, test.secure, test.login)
			m := startMember(t, client)
			_, markErr := client.Mark(t.Context())
			errs := []error{client.EnsureTopics(t.Context()), errors.Join(client.Publish(t.Context(), numbered("a", 1))...), markErr}
			require.Eventually(t, func() bool { return r.log.Count("cannot join") > 0 }, patience, poll)
			for _, err := range append(errs, m.Ready()) {
				require.ErrorContains(t, err, test.cause)
				require.NotContains(t, err.Error(), secret)
			}
			require.Zero(t, r.log.Count(secret))
		})
	}
}

// grant gives the limited user rights on all the rig's topics or groups.
func (r rig) grant(t *testing.T, resource kmsg.ACLResourceType, operations ...kmsg.ACLOperation) {
	request := kmsg.NewPtrCreateACLsRequest()
	for _, operation := range operations {
		request.Creations = append(request.Creations, kmsg.CreateACLsRequestCreation{
			ResourceType: resource, ResourceName: r.options.Prefix, ResourcePatternType: kmsg.ACLResourcePatternTypePrefixed,
			Principal: "User:" + kafkaSetting(t, "LIMITED_USERNAME"), Host: "*", Operation: operation, PermissionType: kmsg.ACLPermissionTypeAllow,
		})
	}
	response, err := request.RequestWith(t.Context(), r.other)
	require.NoError(t, err)
	for _, result := range response.Results {
		require.NoError(t, kerr.ErrorForCode(result.ErrorCode))
	}
}

func TestUserWhoMayNotCreateTopicsIsToldWhatIsMissingAndWorksOnceTheyExist(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 1})
	limited := r.through(t, "SASL_PLAINTEXT", nil, signIn(t, "PLAIN", "LIMITED_USERNAME"))
	require.ErrorContains(t, limited.EnsureTopics(t.Context()), "topic "+r.entries()+": [29] Topic Authorization Failed")

	r.grant(t, kmsg.ACLResourceTypeTopic, kmsg.ACLOperationRead, kmsg.ACLOperationWrite)
	require.Eventually(t, func() bool {
		limited.link.reset()
		_, err := limited.link.layout(t.Context(), r.entries())
		return isMissing(err)
	}, patience, poll)
	require.ErrorContains(t, limited.EnsureTopics(t.Context()), "topic "+r.entries()+" is missing, and this user may not create it")

	require.NoError(t, r.EnsureTopics(t.Context()))
	require.NoError(t, limited.EnsureTopics(t.Context()))
	m := startMember(t, limited)
	require.Eventually(t, func() bool { return errors.Is(m.Ready(), kafka.GroupAuthorizationFailed) }, patience, poll)
	m.stop()
	r.grant(t, kmsg.ACLResourceTypeGroup, kmsg.ACLOperationRead)
	requireRoundTrip(t, r, limited)
}
