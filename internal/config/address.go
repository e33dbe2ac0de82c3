package config

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// No error in this file repeats its input, since an address may have a password pasted into it.

var hostName = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*\.?$`)

func validHost(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || hostName.MatchString(host)
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.IsLoopback()
}

// splitAddress splits HOST:PORT. The host may be empty and the port 0.
func splitAddress(text string) (host string, port uint64, ok bool) {
	host, digits, err := net.SplitHostPort(text)
	if err != nil || host != "" && !validHost(host) {
		return "", 0, false
	}
	port, err = strconv.ParseUint(digits, 10, 16)
	return host, port, err == nil
}

func parseListen(text string) (string, error) {
	if _, _, ok := splitAddress(text); !ok {
		return "", errors.New("is not an address to listen on; write HOST:PORT, such as 127.0.0.1:8000, or :8000 for every interface")
	}
	return text, nil
}

func parseLoopbackListen(text string) (string, error) {
	if host, _, ok := splitAddress(text); !ok || !isLoopback(host) {
		return "", errors.New("must be a loopback HOST:PORT, such as 127.0.0.1:9092, since the embedded broker has no authentication")
	}
	return text, nil
}

func parseBroker(text string) (string, error) {
	if host, port, ok := splitAddress(text); !ok || host == "" || port == 0 {
		return "", errors.New("is not a list of brokers; write HOST:PORT with no scheme, and commas between them")
	}
	return text, nil
}

func parseDomain(text string) (string, error) {
	domain := strings.ToLower(strings.Trim(text, "."))
	if _, err := netip.ParseAddr(domain); err == nil || !hostName.MatchString(domain) {
		return "", errors.New("is not a list of host names; write names such as s3.example.com, with no scheme, port or wildcard")
	}
	return domain, nil
}

// parseBaseURL reduces an HTTP server's URL to scheme://host[:port].
func parseBaseURL(text string) (string, error) {
	if strings.Contains(text, "@") {
		return "", errors.New("has credentials in the URL; remove them, and give them under their own names")
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || !validHost(u.Hostname()) {
		return "", errors.New("is not an HTTP URL; write http://HOST[:PORT] or https://HOST[:PORT]")
	}
	if strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return "", errors.New("has a path or a query; end the URL after the host and port")
	}
	if _, port, ok := splitAddress(u.Host); u.Port() != "" && (!ok || port == 0) {
		return "", errors.New("has a port out of range; use one from 1 to 65535")
	}
	base := url.URL{Scheme: u.Scheme, Host: strings.ToLower(strings.TrimSuffix(u.Host, ":"))}
	return base.String(), nil
}

// awsServer stands for all of AWS's endpoints, since its regions share the names of buckets.
const awsServer = "aws"

// server gives one name to the usual spellings of a parsed S3 endpoint. It asks no DNS, so it
// misses aliases.
func server(endpoint string) string {
	u, err := url.Parse(endpoint)
	if err != nil {
		return endpoint
	}
	host, port := strings.TrimSuffix(u.Hostname(), "."), u.Port()
	if endpoint == "" || strings.HasPrefix(host, "s3") && strings.HasSuffix(host, ".amazonaws.com") {
		return awsServer
	}
	if host == "127.0.0.1" || host == "::1" {
		host = "localhost"
	}
	if port == "80" || port == "443" {
		port = ""
	}
	return net.JoinHostPort(host, port)
}
