package config

import "slices"

// Role is what a server process does.
type Role string

// The roles.
const (
	// RoleAll is the other three in one process, which needs no outside service.
	RoleAll       Role = ""
	RoleGateway   Role = "gateway"
	RolePopulator Role = "populator"
	RoleProcessor Role = "processor"
)

// defaultGatewayURL is where a processor that runs alone looks for a gateway.
const defaultGatewayURL = "http://" + defaultListen

// Includes reports whether a process in this role does the work of another.
func (r Role) Includes(other Role) bool { return r == RoleAll || r == other }

// Settings lists what a process in the role reads, for AddFlags.
func (r Role) Settings() []Setting {
	names := []Setting{SettingAdminListen, SettingLogLevel, SettingTLSCert, SettingTLSKey, SettingKafkaTopicPrefix}
	kafka := []Setting{
		SettingKafkaBrokers, SettingKafkaPartitions, SettingKafkaReplicationFactor,
		SettingKafkaTLS, SettingKafkaTLSCA, SettingKafkaTLSCert, SettingKafkaTLSKey,
		SettingKafkaSASLMechanism, SettingKafkaSASLUsername, SettingKafkaSASLPassword,
	}
	backbeat := []Setting{SettingServiceAccessKey, SettingServiceSecretKey, SettingRedisURL, SettingTLSCA}
	switch r {
	case RoleGateway:
		return slices.Concat(names, backbeat, []Setting{
			SettingConfig, SettingDataDir, SettingDatabaseURL, SettingListen, SettingAccessKey, SettingSecretKey, SettingAdminToken,
			SettingDomains, SettingCollectDelay, SettingUploadExpiry, SettingIdleTimeout, SettingRecheckDelay,
		})
	case RolePopulator:
		return slices.Concat(names, kafka, []Setting{SettingDatabaseURL})
	case RoleProcessor:
		return slices.Concat(names, kafka, backbeat, []Setting{SettingGatewayURL, SettingConcurrency, SettingAttempts})
	default:
		return ServerSettings()
	}
}

// For returns the settings with the role's own defaults, or an *Error that lists what the role lacks.
func (s Settings) For(role Role) (Settings, error) {
	var problems []Problem
	need := func(name Setting, missing bool, why string, by ...Role) {
		if missing && slices.Contains(by, role) {
			problems = append(problems, Problem{Source: name.variable(), Message: "not set; a " + string(role) + " that runs alone needs " + why})
		}
	}
	need(SettingDatabaseURL, s.DatabaseURL.IsZero(), "the PostgreSQL that the roles share", RoleGateway, RolePopulator)
	need(SettingKafkaBrokers, len(s.KafkaBrokers) == 0, "the Kafka that the roles share", RolePopulator, RoleProcessor)
	need(SettingServiceAccessKey, s.Credentials.Service.IsZero(), "the gateways' service key, with "+SettingServiceSecretKey.variable(), RoleProcessor)
	if len(problems) > 0 {
		return Settings{}, &Error{Problems: problems}
	}
	if role == RoleProcessor && len(s.GatewayURLs) == 0 {
		s.GatewayURLs = []string{defaultGatewayURL}
	}
	return s, nil
}
