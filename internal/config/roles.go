package config

import (
	"net/netip"
	"slices"
)

// Role is what a server process does.
type Role string

// The roles.
const (
	// RoleAll is gateway, populator and processor in one process, which needs no outside service.
	RoleAll       Role = ""
	RoleGateway   Role = "gateway"
	RolePopulator Role = "populator"
	RoleProcessor Role = "processor"
	RoleNode      Role = "node"
)

// defaultGatewayURL is where a processor that runs alone looks for a gateway.
const defaultGatewayURL = "http://" + defaultListen

// Includes reports whether a process in this role does the work of another.
func (r Role) Includes(other Role) bool { return r == RoleAll && other != RoleNode || r == other }

// Settings lists what a process in the role reads, for AddFlags.
func (r Role) Settings() []Setting {
	names := []Setting{SettingAdminListen, SettingLogLevel, SettingTLSCert, SettingTLSKey, SettingKafkaTopicPrefix}
	kafka := []Setting{
		SettingKafkaBrokers, SettingKafkaPartitions, SettingKafkaReplicationFactor,
		SettingKafkaTLS, SettingKafkaTLSCA, SettingKafkaTLSCert, SettingKafkaTLSKey,
		SettingKafkaSASLMechanism, SettingKafkaSASLUsername, SettingKafkaSASLPassword,
	}
	backbeat := []Setting{SettingServiceAccessKey, SettingServiceSecretKey, SettingRedisURL, SettingTLSCA}
	gossip := []Setting{SettingZone, SettingNodeName, SettingGossipKey, SettingGossipListen, SettingGossipAdvertise, SettingGossipJoin}
	switch r {
	case RoleNode:
		return slices.Concat(gossip, []Setting{
			SettingNodeListen, SettingNodeURL, SettingAdminListen, SettingLogLevel, SettingTLSCert, SettingTLSKey, SettingTLSCA,
			SettingServiceAccessKey, SettingServiceSecretKey, SettingConfig, SettingDataDir, SettingIdleTimeout, SettingMaxConnections,
		})
	case RoleGateway:
		return slices.Concat(names, backbeat, gossip, []Setting{
			SettingConfig, SettingDataDir, SettingDatabaseURL, SettingListen, SettingAccessKey, SettingSecretKey, SettingAdminToken,
			SettingDomains, SettingCollectDelay, SettingUploadExpiry, SettingIdleTimeout, SettingMaxConnections, SettingRecheckDelay,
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
	need(SettingServiceAccessKey, s.Credentials.Service.IsZero(), "the gateways' service key, with "+SettingServiceSecretKey.variable(), RoleProcessor, RoleNode)
	need(SettingGossipKey, s.Gossip.Key.IsZero(), "the key that nodes and gateways gossip with", RoleNode)
	need(SettingNodeName, s.NodeName == "", "a name, by which it is admitted to a pool", RoleNode)
	switch {
	case role == RoleNode:
		problems = append(problems, s.nodeProblems()...)
	case role.Includes(RoleGateway) && !s.Gossip.Key.IsZero() && len(s.Gossip.Join) == 0 && s.Gossip.Listen.Port() == 0:
		problems = append(problems, Problem{Source: SettingGossipJoin.variable(), Message: "not set; a gateway with a gossip key needs the gossip address of a node, such as " + defaultNodeGossip})
	}
	if len(problems) > 0 {
		return Settings{}, &Error{Problems: problems}
	}
	if role == RoleProcessor && len(s.GatewayURLs) == 0 {
		s.GatewayURLs = []string{defaultGatewayURL}
	}
	if !s.Gossip.Listen.IsValid() {
		if s.Gossip.Listen = netip.MustParseAddrPort(defaultGatewayGossip); role == RoleNode {
			s.Gossip.Listen = netip.MustParseAddrPort(defaultNodeGossip)
		}
	}
	return s, nil
}
