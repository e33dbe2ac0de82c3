package main

import (
	"bufio"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/test/harness"
)

const (
	// crowding is how far past a limit the crowd goes.
	crowding = 8
	// largestDocuments is how many batch deletes of the largest size fit the server's memory for documents.
	largestDocuments = 8
)

// crowdRequest is what each of a crowd's clients asks.
type crowdRequest struct {
	name, method, path, body string
	// atLimit is the most clients that are all served, and limit the server's MAX_CONNECTIONS.
	atLimit, limit int
}

// crowd compares a server's peak memory at a limit and well past it, on a new server each time.
func (b *bench) crowd(ctx context.Context) error {
	b.printf("\nCrowd: clients that all stop before their body's last byte, and then all go on\n")
	b.printf("  %-10s %8s %16s %8s %9s %12s %6s\n", "sending", "clients", "MAX_CONNECTIONS", "served", "SlowDown", "peak memory", "ratio")
	uploads := crowdRequest{name: "uploads", method: http.MethodPut, path: "/key", body: strings.Repeat("x", 512<<10), atLimit: b.connections, limit: b.connections}
	deletes := crowdRequest{
		name: "deletes", method: http.MethodPost, path: "?delete", body: largestDelete(), atLimit: min(b.connections, largestDocuments), limit: b.connections,
	}
	raised := uploads
	raised.limit *= crowding
	for _, legs := range [][]crowdRequest{{uploads, uploads, raised}, {deletes, deletes}} {
		var base byteCount
		for i, request := range legs {
			clients := request.atLimit
			if i > 0 {
				clients *= crowding
			}
			served, peak, err := b.crowdOnce(ctx, request, clients)
			if err != nil {
				return fmt.Errorf("%d %s: %w", clients, request.name, err)
			}
			if i == 0 {
				base = peak
			}
			b.printf("  %-10s %8d %16d %8d %9d %12s %6.2f\n", request.name, clients, request.limit, served, clients-served,
				measurement{memory: peak}.peak(), float64(peak)/float64(base))
		}
	}
	return nil
}

// largestDelete returns a batch delete of 8 MiB, with the most and the longest keys.
func largestDelete() string {
	const opening, closing = "<Delete>", "</Delete>"
	objects := strings.Repeat("<Object><Key>"+strings.Repeat("&quot;", 1024)+"</Key></Object>", 1000)
	return opening + objects + strings.Repeat(" ", 8<<20-len(opening)-len(objects)-len(closing)) + closing
}

func (b *bench) crowdOnce(ctx context.Context, request crowdRequest, clients int) (served int, peak byteCount, err error) {
	server, err := harness.Start(ctx, harness.Options{Binary: b.binary, Parent: b.dir, Settings: []string{
		fmt.Sprint("AFTERBEAT_MAX_CONNECTIONS=", request.limit), fmt.Sprint("AFTERBEAT_IDLE_TIMEOUT=", harness.Patience),
	}})
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	if err := configure(ctx, server.S3(), newBucket); err != nil {
		return 0, 0, err
	}
	head, err := request.head(ctx, server.S3())
	if err != nil {
		return 0, 0, err
	}
	last := len(request.body) - 1
	var stalled []*crowdClient
	for range clients {
		socket, err := (&net.Dialer{}).DialContext(ctx, "tcp", server.Addresses.S3)
		if err != nil {
			return 0, 0, err
		}
		defer socket.Close()
		c := &crowdClient{socket: socket, answers: bufio.NewReader(socket)}
		if err := socket.SetDeadline(time.Now().Add(harness.Patience)); err != nil {
			return 0, 0, err
		}
		status, err := c.say(head, http.StatusContinue, http.StatusServiceUnavailable)
		if status == http.StatusContinue {
			stalled = append(stalled, c)
			_, err = io.WriteString(socket, request.body[:last])
		}
		if err != nil {
			return 0, 0, err
		}
	}
	var finishing errgroup.Group
	for _, c := range stalled {
		finishing.Go(func() error {
			_, err := c.say(request.body[last:], http.StatusOK)
			return err
		})
	}
	if err := finishing.Wait(); err != nil {
		return 0, 0, err
	}
	peak, err = knownPeak(server.PeakMemory())
	return len(stalled), peak, err
}

// head returns the signed start of the request. It waits for "100 Continue", which tells that it is being served.
func (c crowdRequest) head(ctx context.Context, at harness.Endpoint) (string, error) {
	r, err := http.NewRequestWithContext(ctx, c.method, at.URL+"/"+bucketName+c.path, strings.NewReader(c.body))
	if err != nil {
		return "", err
	}
	sum := md5.Sum([]byte(c.body))
	r.Header.Set("Content-Md5", base64.StdEncoding.EncodeToString(sum[:]))
	r.Header.Set("Expect", "100-continue")
	if err := auth.NewSigner(at.AccessKey, at.SecretKey, "us-east-1").Sign(r, auth.UnsignedPayload, time.Now()); err != nil {
		return "", err
	}
	var whole strings.Builder
	err = r.Write(&whole)
	return strings.TrimSuffix(whole.String(), c.body), err
}

type crowdClient struct {
	socket  net.Conn
	answers *bufio.Reader
}

// say sends a text, and returns the status of the answer, which must be an expected one.
func (c *crowdClient) say(text string, expected ...int) (int, error) {
	if _, err := io.WriteString(c.socket, text); err != nil {
		return 0, err
	}
	response, err := http.ReadResponse(c.answers, nil)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if !slices.Contains(expected, response.StatusCode) {
		return 0, fmt.Errorf("%s: %.300s", response.Status, answer)
	}
	return response.StatusCode, err
}
