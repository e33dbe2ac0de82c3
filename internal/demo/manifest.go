package demo

import (
	"crypto/sha256"
	"encoding/gob"
	"io"
	"iter"
	"os"
	"path/filepath"
)

// upload is a file as it was sent.
type upload struct {
	Key    string
	Size   int64
	SHA256 [sha256.Size]byte
}

// manifest lists the uploads on disk, since a folder may hold more files than memory should.
// It is not for concurrent use.
type manifest struct {
	file    *os.File
	encoder *gob.Encoder

	first        upload
	count, bytes int64
}

func newManifest(folder string) (*manifest, error) {
	file, err := os.Create(filepath.Join(folder, "manifest"))
	if err != nil {
		return nil, err
	}
	return &manifest{file: file, encoder: gob.NewEncoder(file)}, nil
}

func (m *manifest) close() { _ = m.file.Close() }

func (m *manifest) add(sent upload) error {
	if m.count == 0 {
		m.first = sent
	}
	m.count++
	m.bytes += sent.Size
	return m.encoder.Encode(sent)
}

// all yields every upload, and ends after an error.
func (m *manifest) all() iter.Seq2[upload, error] {
	return func(yield func(upload, error) bool) {
		if _, err := m.file.Seek(0, io.SeekStart); err != nil {
			yield(upload{}, err)
			return
		}
		decoder := gob.NewDecoder(m.file)
		for range m.count {
			var sent upload
			if err := decoder.Decode(&sent); !yield(sent, err) || err != nil {
				return
			}
		}
	}
}
