package config

import (
	"cmp"
	"encoding/base64"
	"errors"
	"regexp"
	"strings"
)

var (
	accountName   = regexp.MustCompile(`^[a-z0-9]{3,24}$`)
	containerName = regexp.MustCompile(`^[a-z0-9]+(-[a-z0-9]+)*$`)
)

// AzureDetails says how to reach one container of Azure Blob Storage.
type AzureDetails struct {
	// Endpoint is the account's URL, with no slash at its end.
	Endpoint    string
	Account     string
	Key         Secret
	Container   string
	BucketMatch bool
}

func (r *reader) azureDetails(m mapping) AzureDetails {
	r.check(&m, shape{keys: []string{
		"azureStorageEndpoint", "azureStorageAccountName", "azureStorageAccessKey", "azureContainerName", "bucketMatch",
	}})
	var details AzureDetails
	details.Account, _ = scalar(r, r.require(m, "azureStorageAccountName", "name the storage account"),
		matching(accountName, "is not an account's name, which has 3 to 24 lower-case letters and digits"))
	details.Key, _ = scalar(r, r.require(m, "azureStorageAccessKey", `give one of the account's keys as "${VAR}"`), parseAccountKey)
	details.Container, _ = scalar(r, r.require(m, "azureContainerName", "name the container"), parseContainer)
	details.BucketMatch, _ = scalar(r, m.get("bucketMatch"), parseBool)
	endpoint, ok := r.endpoint(m, "azureStorageEndpoint", "Azure", func(text string) (string, error) {
		// An emulator has the account in the path.
		text = strings.TrimRight(text, "/")
		if root, cut := strings.CutSuffix(text, "/"+details.Account); cut && !strings.HasSuffix(root, "/") {
			base, err := parseBaseURL(root)
			return base + "/" + details.Account, err
		}
		if details.Account == "" {
			return "", nil // the path cannot be judged, and the account is already reported
		}
		return parseBaseURL(text)
	})
	if !ok {
		return AzureDetails{}
	}
	details.Endpoint = cmp.Or(endpoint, "https://"+details.Account+".blob.core.windows.net")
	return details
}

func parseAccountKey(text string) (Secret, error) {
	if _, err := base64.StdEncoding.DecodeString(text); err != nil || !visibleASCII(text) {
		return Secret{}, errors.New("is not in base64; give the account's key alone, and not a connection string or a SAS token")
	}
	return NewSecret(text), nil
}

func parseContainer(text string) (string, error) {
	if len(text) < 3 || len(text) > 63 || !containerName.MatchString(text) {
		return "", errors.New("is not a container's name, which has 3 to 63 lower-case letters and digits, with single hyphens between them")
	}
	return text, nil
}
