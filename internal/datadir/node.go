package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

const (
	nodeFile = "node.json"
	// nodeMountpathsFile is kept by the node's location.
	nodeMountpathsFile = "node-mountpaths.json"
)

// nodeRecord says which node a folder is for, and the identity of the storage that it has served.
type nodeRecord struct {
	header
	Name string `json:"name"`
	Disk string `json:"disk"`
}

// NodeDisk returns the storage that a node has served from this folder, or empty if it is new. It refuses
// the folder of a gateway or of another node, whose blobs would be taken for this one's.
func (d *Dir) NodeDisk(name string) (string, error) {
	if _, err := os.Lstat(d.join(envFile)); err == nil || !LacksMetadata(d.path) {
		return "", fmt.Errorf("the data folder %q is a gateway's; give the node its own", d.path)
	}
	var record nodeRecord
	switch err := readJSON(d.join(nodeFile), &record); {
	case errors.Is(err, fs.ErrNotExist):
		return "", nil
	case err != nil:
		return "", err
	case record.Name != name:
		return "", fmt.Errorf("the data folder %q is that of the node %q; give each node its own", d.path, record.Name)
	}
	return record.Disk, nil
}

// SetNodeDisk records what NodeDisk returns.
func (d *Dir) SetNodeDisk(name, disk string) error {
	return writeJSON(d.join(nodeFile), nodeRecord{header: currentHeader(), Name: name, Disk: disk})
}

// NodeMountpathsPath is where a node's location remembers its mountpaths.
func (d *Dir) NodeMountpathsPath() string { return d.join(nodeMountpathsFile) }

// NotANodes refuses the folder of a node, for a gateway.
func (d *Dir) NotANodes() error {
	if _, err := os.Lstat(d.join(nodeFile)); err == nil {
		return fmt.Errorf("the data folder %q is a node's; give the gateway its own", d.path)
	}
	return nil
}
