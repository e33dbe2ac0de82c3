package azure

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
)

// Azure has no uploads, only one set of staged blocks a blob. So a block's id says what it belongs to:
// the upload's id, two bytes of part number, and one byte that counts the part's pieces down to 0.
//
// Part 0 is the upload's flag, and is never committed. A staged block can be replaced but not removed,
// so the flag's size tells whether the upload is open.
const (
	uploadIDSize = 15
	suffixSize   = 3
	maxPart      = 10000
	maxPieces    = 256

	flagOpen    = 1
	flagAborted = 2
)

type block struct {
	upload      string // in hex
	part, piece int
}

func (b block) id() string {
	raw, _ := hex.DecodeString(b.upload) // an id is made here, or was found among the staged blocks
	raw = binary.BigEndian.AppendUint16(raw, uint16(b.part))
	return base64.StdEncoding.EncodeToString(append(raw, byte(b.piece)))
}

// staged is the uncommitted blocks of a blob.
type staged struct {
	// sizes has every block whose id could be one of ours.
	sizes map[block]int64
	// idSize is the length that all their ids share, or 0 if there are none.
	idSize int
}

func listStaged(ctx context.Context, client *blockblob.Client) (staged, error) {
	reply, err := client.GetBlockList(ctx, blockblob.BlockListTypeUncommitted, nil)
	if err != nil && !isAbsent(err) {
		return staged{}, err
	}
	found := staged{sizes: map[block]int64{}}
	for _, listed := range reply.UncommittedBlocks {
		raw, err := base64.StdEncoding.DecodeString(value(listed.Name))
		if err != nil {
			return staged{}, err
		}
		found.idSize = len(raw)
		if n := len(raw) - suffixSize; n > 0 {
			b := block{upload: hex.EncodeToString(raw[:n]), part: int(binary.BigEndian.Uint16(raw[n:])), piece: int(raw[n+2])}
			found.sizes[b] = value(listed.Size)
		}
	}
	return found, nil
}

func (s staged) isOpen(upload string) bool { return s.sizes[block{upload: upload}] == flagOpen }

// part returns a part's block ids in order, and its size. Piece 0 is staged last, so a part that was
// cut short has none.
func (s staged) part(upload string, number int) (ids []string, size int64) {
	for b := (block{upload: upload, part: number}); s.sizes[b] > 0; b.piece++ {
		ids, size = append(ids, b.id()), size+s.sizes[b]
	}
	slices.Reverse(ids)
	return ids, size
}

// newUploadID returns an id that no staged block begins with, or false if their ids are too short.
//
// Azure refuses a block whose id differs in length from those staged. Only a write or a delete of the
// blob discards them, so the upload takes on their length, and its own commit is that write.
func (s staged) newUploadID() (string, bool) {
	size := uploadIDSize
	if s.idSize != 0 {
		size = s.idSize - suffixSize
	}
	if size < 1 {
		return "", false
	}
	taken := map[string]bool{}
	for b := range s.sizes {
		taken[b.upload] = true
	}
	raw := make([]byte, size)
	_, _ = rand.Read(raw) // documented never to fail
	for range 256 {
		if id := hex.EncodeToString(raw); !taken[id] {
			return id, true
		}
		raw[0]++
	}
	return "", false
}

// stage sends a block from memory, for Azure to check against its MD5.
func stage(ctx context.Context, client *blockblob.Client, id string, data []byte) error {
	body := streaming.NopCloser(bytes.NewReader(data))
	_, err := client.StageBlock(ctx, id, body, &blockblob.StageBlockOptions{TransactionalValidation: digestOf(data)})
	return err
}

func digestOf(data []byte) blob.TransferValidationTypeMD5 {
	digest := md5.Sum(data)
	return digest[:]
}
