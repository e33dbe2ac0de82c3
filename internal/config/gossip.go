package config

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"
)

// Where a node and a gateway gossip unless told. Nodes are the seeds, so only they need a known port.
const (
	defaultNodeGossip    = "127.0.0.1:7946"
	defaultGatewayGossip = "127.0.0.1:0"
)

// minGossipKey is the length of the shortest key.
const minGossipKey = 16

// Gossip says how a process finds the nodes. Without a Key, it does not.
type Gossip struct {
	// Key has one or more keys, separated by commas. The first encrypts, and all are accepted.
	Key Secret
	// Listen is invalid until Settings.For has given the role's default. Advertise is invalid unless given.
	Listen, Advertise netip.AddrPort
	// Join has the HOST:PORT of members to ask for the others.
	Join []string
}

// Keys returns the keys in Key.
func (g Gossip) Keys() []string { return strings.Split(g.Key.Reveal(), ",") }

func parseZone(text string) (string, error) { return parseName("zone", text) }

func parseNodeName(text string) (string, error) { return parseName("node", text) }

func parseName(of, text string) (string, error) {
	return matching(plainName, "is not a "+of+"'s name; use up to 63 letters, digits, dots, hyphens and underscores")(text)
}

func parseGossipKey(text string) (Secret, error) {
	for key := range strings.SplitSeq(text, ",") {
		if len(key) < minGossipKey || !visibleASCII(key) {
			return Secret{}, errors.New("must have at least 16 ASCII characters and no space; make one with: openssl rand -base64 32")
		}
	}
	return NewSecret(text), nil
}

// parseGossipListen takes no name, so that nothing but the operator chooses the interface.
func parseGossipListen(text string) (netip.AddrPort, error) {
	address, err := netip.ParseAddrPort(text)
	if err != nil || address.Addr().Zone() != "" {
		return netip.AddrPort{}, errors.New("is not an address to gossip on; write IP:PORT, such as " + defaultNodeGossip)
	}
	return address, nil
}

func parseGossipAdvertise(text string) (netip.AddrPort, error) {
	address, err := parseGossipListen(text)
	if err != nil || address.Addr().IsUnspecified() || address.Port() == 0 {
		return netip.AddrPort{}, errors.New("is not an address that others can reach; write IP:PORT, such as 10.0.0.5:7946")
	}
	return address, nil
}

func parseSeed(text string) (string, error) {
	if host, port, ok := splitAddress(text); !ok || host == "" || port == 0 {
		return "", errors.New("is not a list of gossip addresses; write HOST:PORT with no scheme, and commas between them")
	}
	return text, nil
}

func gossipProblems(g Gossip, given map[Setting]string) (problems []Problem) {
	for _, name := range []Setting{SettingGossipJoin, SettingGossipListen, SettingGossipAdvertise} {
		if given[name] != "" && given[SettingGossipKey] == "" {
			problems = append(problems, Problem{Source: given[name], Message: "gossip without a key is refused; set " + SettingGossipKey.variable() + " too"})
		}
	}
	if g.Listen.Addr().IsUnspecified() && given[SettingGossipAdvertise] == "" {
		problems = append(problems, Problem{Source: given[SettingGossipListen],
			Message: "every interface is no address to give to others; name one, or set " + SettingGossipAdvertise.variable() + " too"})
	}
	// Others would hear of this member, and call themselves at its address.
	if advertised := cmp.Or(g.Advertise, g.Listen).Addr(); (!advertised.IsValid() || advertised.IsLoopback()) && slices.ContainsFunc(g.Join, onAnotherMachine) {
		problems = append(problems, Problem{Source: given[SettingGossipJoin],
			Message: "a seed on another machine cannot reach this process on loopback; set " + SettingGossipListen.variable() + " to an address of this machine"})
	}
	return problems
}

// onAnotherMachine is false for a name, which only DNS could place.
func onAnotherMachine(seed string) bool {
	address, err := netip.ParseAddrPort(seed)
	return err == nil && !address.Addr().IsLoopback()
}

// nodeProblems refuses a node that would tell others an address at which they cannot reach it.
func (s Settings) nodeProblems() []Problem {
	host, _, _ := splitAddress(s.NodeListen)
	ip, _ := netip.ParseAddr(host)
	switch gossiped := cmp.Or(s.Gossip.Advertise, s.Gossip.Listen).Addr(); {
	case s.TLS.Cert != "" && strings.HasPrefix(s.NodeURL, "http://"):
		return []Problem{{Source: SettingNodeURL.variable(), Message: "with " + SettingTLSCert.variable() + " a node serves only HTTPS; write https://"}}
	case s.NodeURL != "":
		return nil
	case host == "" || ip.IsUnspecified():
		return []Problem{{Source: SettingNodeListen.variable(), Message: "every interface is no address to give to others; name one, or set " + SettingNodeURL.variable() + " too"}}
	case isLoopback(host) && gossiped.IsValid() && !gossiped.IsLoopback():
		return []Problem{{Source: SettingNodeListen.variable(), Message: "the node gossips with other machines, which cannot reach it on loopback; name an address of this machine"}}
	}
	return nil
}
