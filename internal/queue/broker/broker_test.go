package broker

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	topic    = "events"
	patience = time.Minute
	poll     = 10 * time.Millisecond
)

func smallLimits() limits {
	return limits{partitionBytes: 32 << 10, segmentBytes: 2 << 10, groupLogBytes: 4 << 10, age: time.Hour, cleanEvery: poll}
}

// startIn returns a broker, and what it logged while it started.
func startIn(t *testing.T, dir string, bounds limits) (*Broker, string) {
	t.Helper()
	var log bytes.Buffer
	b, err := start(dir, "127.0.0.1:0", zerolog.New(&log), bounds)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, b.Close()) })
	return b, log.String()
}

func connect(t *testing.T, b *Broker, options ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append(options, kgo.SeedBrokers(b.Addr()), kgo.ProducerLinger(0), kgo.ProducerBatchCompression(kgo.NoCompression()))...)
	require.NoError(t, err)
	t.Cleanup(client.Close)
	return client
}

func value(i int) string { return fmt.Sprintf("%-100d", i) }

// write adds records to the topic, each in a batch of its own.
func write(t *testing.T, b *Broker, count int) {
	t.Helper()
	if b.cluster.TopicInfo(topic) == nil {
		require.NoError(t, b.cluster.CreateTopic(topic, 1, nil))
	}
	client := connect(t, b)
	defer client.Close()
	for i := range count {
		require.NoError(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: topic, Value: []byte(value(i))}).FirstErr())
	}
}

// requireRecords checks that the topic holds exactly what one call of write adds.
func requireRecords(t *testing.T, b *Broker, count int) {
	t.Helper()
	require.EqualValues(t, count, b.cluster.PartitionInfo(topic, 0).HighWatermark)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	client := connect(t, b, kgo.ConsumeTopics(topic))
	for i := 0; i < count; {
		fetches := client.PollFetches(ctx)
		require.NoError(t, fetches.Err())
		for _, record := range fetches.Records() {
			require.Equal(t, value(i), string(record.Value))
			i++
		}
	}
}

func commit(t *testing.T, client *kgo.Client, offset int64) {
	t.Helper()
	request := kmsg.NewPtrOffsetCommitRequest()
	request.Group = "readers"
	id := topicID(t, client)
	request.Topics = []kmsg.OffsetCommitRequestTopic{{Topic: topic, TopicID: id, Partitions: []kmsg.OffsetCommitRequestTopicPartition{{Offset: offset}}}}
	response, err := request.RequestWith(t.Context(), client)
	require.NoError(t, err)
	require.Zero(t, response.Topics[0].Partitions[0].ErrorCode)
}

func topicID(t *testing.T, client *kgo.Client) [16]byte {
	response, err := kmsg.NewPtrMetadataRequest().RequestWith(t.Context(), client)
	require.NoError(t, err)
	return response.Topics[0].TopicID
}

// crashCopy returns a folder as kill -9 would leave the broker's: kfake buffers no write.
func crashCopy(t *testing.T, b *Broker) string {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(b.dir)))
	return dir
}

func stopped(t *testing.T, b *Broker) string {
	require.NoError(t, b.Close())
	return b.dir
}

func endings() map[string]func(*testing.T, *Broker) string {
	return map[string]func(*testing.T, *Broker) string{"stop": stopped, "crash": crashCopy}
}

func TestRecordsAndCommitsOutlastARestartButGroupMembersDoNot(t *testing.T) {
	for name, end := range endings() {
		t.Run(name, func(t *testing.T) {
			first, _ := startIn(t, filepath.Join(t.TempDir(), "new"), smallLimits())
			write(t, first, 50)
			commit(t, connect(t, first), 7)
			member := connect(t, first, kgo.ConsumerGroup("readers"), kgo.ConsumeTopics(topic), kgo.DisableAutoCommit(), kgo.RequestRetries(0))
			require.NoError(t, member.PollRecords(t.Context(), 1).Err())

			dir := end(t, first)
			require.NoError(t, os.WriteFile(filepath.Join(dir, ".DS_Store"), []byte("x"), 0o600))
			second, log := startIn(t, dir, smallLimits())
			require.Empty(t, log)
			requireRecords(t, second, 50)
			group := second.cluster.GroupInfo("readers")
			require.EqualValues(t, 7, group.Commits[topic][0].Offset)
			require.Empty(t, group.Members)
		})
	}
}

func TestOnlyLoopbackIsServed(t *testing.T) {
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0", "192.0.2.1:0", "kafka.invalid:0"} {
		_, err := Start(t.TempDir(), address, zerolog.Nop())
		require.ErrorContains(t, err, "no authentication", address)
	}
	_, err := Start(t.TempDir(), "9092", zerolog.Nop())
	require.ErrorContains(t, err, "such as 127.0.0.1:9092")

	b, err := Start(t.TempDir(), "localhost:0", zerolog.Nop())
	require.NoError(t, err)
	require.Regexp(t, `^127\.0\.0\.1:[1-9]`, b.Addr())
	require.NoError(t, b.Close())
}

func TestTakenPortIsRefusedAndWipesNothing(t *testing.T) {
	b, _ := startIn(t, t.TempDir(), smallLimits())
	write(t, b, 5)
	dir := crashCopy(t, b)
	_, err := Start(dir, b.Addr(), zerolog.Nop())
	require.ErrorIs(t, err, syscall.EADDRINUSE)
	require.ErrorContains(t, err, b.Addr())
	again, _ := startIn(t, dir, smallLimits())
	requireRecords(t, again, 5)
}

func TestClientThatDoesNotSpeakKafkaIsHungUpOn(t *testing.T) {
	b, _ := startIn(t, t.TempDir(), smallLimits())
	for _, greeting := range []string{"GET / HTTP/1.1\r\n\r\n", "\x00\x00\x00\x0a\x7f\x00" + strings.Repeat("\x00", 8)} {
		conn, err := net.Dial("tcp", b.Addr())
		require.NoError(t, err)
		require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
		_, err = io.WriteString(conn, greeting)
		require.NoError(t, err)
		_, err = conn.Read(make([]byte, 1))
		require.ErrorIs(t, err, io.EOF)
		require.NoError(t, conn.Close())
	}
	write(t, b, 1)
	requireRecords(t, b, 1)
}

func diskBytes(dir string) (total int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		if info, err := entry.Info(); err == nil {
			total += info.Size()
		}
		return nil
	})
	return total
}

func heapBytes() int64 {
	var stats runtime.MemStats
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestDiskAndMemoryStayBoundedUnderTinyBatchesAlsoAfterARestart(t *testing.T) {
	const batches, indexBytesPerBatch = 8000, 72
	bounds := smallLimits()
	first, _ := startIn(t, t.TempDir(), bounds)
	write(t, first, 500)
	b, _ := startIn(t, stopped(t, first), bounds)
	write(t, b, 500)
	before := heapBytes()

	write(t, b, batches)
	client := connect(t, b)
	for offset := range int64(500) {
		commit(t, client, offset)
	}
	client.Close()
	require.Eventually(t, func() bool { return diskBytes(b.dir) < int64(bounds.partitionBytes*3/2) }, patience, poll)
	require.Less(t, heapBytes()-before, int64(batches*indexBytesPerBatch/2))
	require.EqualValues(t, 1000+batches, b.cluster.PartitionInfo(topic, 0).HighWatermark)

	_, log := startIn(t, crashCopy(t, b), bounds)
	require.Empty(t, log, "trimmed files were taken for damage")
}

func TestOldRecordsExpire(t *testing.T) {
	b, _ := startIn(t, t.TempDir(), smallLimits())
	write(t, b, 0)
	old := &kgo.Record{Topic: topic, Timestamp: time.Now().Add(-2 * smallLimits().age)}
	require.NoError(t, connect(t, b).ProduceSync(t.Context(), old).FirstErr())
	write(t, b, 1)
	require.Eventually(t, func() bool { return b.cluster.PartitionInfo(topic, 0).LogStartOffset == 1 }, patience, poll)
}
