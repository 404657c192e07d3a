package remote

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// transferWait bounds the transfer of one object. A dead connection ends it much sooner.
const transferWait = 10 * time.Minute

// inlineLimit is the most that one message carries. A larger payload is an object.
func (l *link) inlineLimit() int { return int(min(l.conn.MaxPayload()/2, 256<<10)) }

func (l *link) ensureBucket(ctx context.Context, s space) error {
	return l.request(ctx, func(ctx context.Context) error {
		_, err := l.js.ObjectStore(ctx, s.bucket())
		if errors.Is(err, jetstream.ErrBucketNotFound) {
			_, err = l.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{
				Bucket: s.bucket(), Description: "The config and large values of one barnum run",
			})
		}
		return unless(err, jetstream.ErrBucketExists)
	})
}

func (l *link) inBucket(ctx context.Context, s space, limit time.Duration, call func(context.Context, jetstream.ObjectStore) error) error {
	var bucket jetstream.ObjectStore
	err := l.request(ctx, func(ctx context.Context) (err error) {
		bucket, err = l.js.ObjectStore(ctx, s.bucket())
		return err
	})
	if err != nil {
		return err
	}
	return l.requestWithin(ctx, limit, func(ctx context.Context) error { return call(ctx, bucket) })
}

func (l *link) putObject(ctx context.Context, s space, name string, data []byte) error {
	// A write that the server forbids gets no reply, so a small object must not wait long.
	limit := min(requestWait*time.Duration(1+len(data)>>18), transferWait)
	return l.inBucket(ctx, s, limit, func(ctx context.Context, bucket jetstream.ObjectStore) error {
		meta := jetstream.ObjectMeta{Name: name, Opts: &jetstream.ObjectMetaOptions{ChunkSize: uint32(l.inlineLimit())}}
		_, err := bucket.Put(ctx, meta, bytes.NewReader(data))
		return err
	})
}

func (l *link) hasObject(ctx context.Context, s space, name string) (found bool, err error) {
	err = l.inBucket(ctx, s, requestWait, func(ctx context.Context, bucket jetstream.ObjectStore) error {
		_, err := bucket.GetInfo(ctx, name)
		found = err == nil
		return unless(err, jetstream.ErrObjectNotFound)
	})
	return found, err
}

func (l *link) getObject(ctx context.Context, s space, name string) (data []byte, err error) {
	err = l.inBucket(ctx, s, transferWait, func(ctx context.Context, bucket jetstream.ObjectStore) error {
		// A read that waits for its next chunk heeds a deadline, but not a cancellation.
		var got []byte
		ended := make(chan error, 1)
		go func() {
			var err error
			got, err = bucket.GetBytes(ctx, name)
			ended <- err
		}()
		select {
		case err := <-ended:
			data = got
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	return data, err
}

func (l *link) deleteObject(ctx context.Context, s space, name string) error {
	return l.inBucket(ctx, s, requestWait, func(ctx context.Context, bucket jetstream.ObjectStore) error {
		return unless(bucket.Delete(ctx, name), jetstream.ErrObjectNotFound, jetstream.ErrNameRequired)
	})
}

// lostObject reports an error that trying again will not fix.
func lostObject(err error) bool {
	return err != nil && unless(err, jetstream.ErrObjectNotFound, jetstream.ErrBucketNotFound,
		jetstream.ErrDigestMismatch, jetstream.ErrBadObjectMeta, jetstream.ErrNameRequired) == nil
}
