package metadata

import (
	"context"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Replica is what one version owes one site, or has there.
type Replica struct {
	Bucket  string
	Key     string
	Version Stamp
	Destination
	Status schemas.Status
	// Revision changes whenever what is owed changes. A write-back is conditional on it.
	Revision Stamp
	Size     int64
	// OwesData is false when the site has the version, so that at most its tags are owed.
	OwesData bool
	// OwedAgain means that the site may hold this version, or a newer one, from before.
	OwedAgain bool
	// Landed means that the site has confirmed the version at least once, as SiteVersionID.
	Landed        bool
	SiteVersionID string
	// Removal means that the version is gone, and that what is owed is its tombstone.
	Removal bool
	// Error is why it is FAILED.
	Error     string
	OwedAt    time.Time
	ChangedAt time.Time

	// epoch is the site's when the replica turned PENDING: a higher claim came later.
	epoch int64
	// exposed means that it is owed because a newer version was removed.
	exposed bool
	// behind is the time, in milliseconds, of the write that the site lacks, or 0 if OwedAt tells.
	behind int64
	// cleared means that a delete has passed the site's guard.
	cleared bool
	// rejected is schemas.Work.Rejected.
	rejected string
}

// lacking holds the site's recovery point back to a time, until the replica has been dealt with.
func (r *Replica) lacking(since time.Time) {
	if millis := max(1, since.UnixMilli()); r.behind == 0 || millis < r.behind {
		r.behind = millis
	}
}

func (r Replica) target() schemas.Target {
	return schemas.Target{Site: r.Site, Bucket: r.Bucket, Key: r.Key}
}

// overwritable reports whether the site keeps this replica only until the key's next write.
func (r Replica) overwritable() bool { return r.Landed && r.SiteVersionID == "" }

// newReplica returns a replica that has no status and no row yet.
func newReplica(v Version, destination Destination) Replica {
	return Replica{Bucket: v.Bucket, Key: v.Key, Version: v.ID, Destination: destination, Revision: v.Revision, Size: v.Size, OwesData: true}
}

const replicaColumns = `r.bucket, r.key, r.version, r.site, r.storage_type, r.status, r.revision, r.size, r.owes_data,
	r.owed_again, r.landed, r.site_version, r.error, r.owed_at, r.changed_at, r.epoch, r.exposed, r.behind, r.cleared, r.rejected, r.removal`

const selectReplicas = `SELECT ` + replicaColumns + ` FROM replicas r `

func (r *Replica) columns() []any {
	return []any{
		&r.Bucket, keyColumn{&r.Key}, &r.Version, &r.Site, &r.StorageType, &r.Status, &r.Revision, &r.Size, &r.OwesData,
		&r.OwedAgain, &r.Landed, &r.SiteVersionID, &r.Error, timeColumn{&r.OwedAt}, timeColumn{&r.ChangedAt}, &r.epoch, &r.exposed,
		&r.behind, &r.cleared, &r.rejected, &r.Removal,
	}
}

func scanReplica(r scanner) (replica Replica, err error) {
	err = r.Scan(replica.columns()...)
	return replica, err
}

// Replicas returns a version's replicas, by site.
func (s *Store) Replicas(ctx context.Context, v Version) ([]Replica, error) {
	return s.lookUp(ctx).replicas(v.Bucket, v.Key, v.ID)
}

func (s session) replicas(bucket, key string, version Stamp) ([]Replica, error) {
	// Going through the sites makes this a few look-ups, however many versions the key has.
	return list(s, scanReplica, `SELECT `+replicaColumns+` FROM sites s
		{lookup replicas r: r.bucket = $1 AND r.key = $2 AND r.site = s.name AND r.version = $3} ORDER BY s.name`, bucket, keyBytes(key), version)
}

// findReplica returns the first of a key's replicas at a site that meets a condition on version $4.
func (s session) findReplica(bucket, key, site string, version Stamp, condition string) (Replica, bool, error) {
	replica, err := scanReplica(s.get(selectReplicas+`WHERE bucket = $1 AND key = $2 AND site = $3 AND `+condition,
		bucket, keyBytes(key), site, version))
	found, err := present(err)
	return replica, found, err
}

func (s session) replica(bucket, key, site string, version Stamp) (Replica, bool, error) {
	return s.findReplica(bucket, key, site, version, `version = $4`)
}

// landedBefore returns the newest replica older than r that has reached the site.
func (s session) landedBefore(r Replica) (Replica, bool, error) {
	return s.findReplica(r.Bucket, r.Key, r.Site, r.Version, `version < $4 AND landed ORDER BY version DESC LIMIT 1`)
}

// lastLandedAfter returns the newest replica that has reached the site, if it is newer than r.
func (s session) lastLandedAfter(r Replica) (Replica, bool, error) {
	return s.findReplica(r.Bucket, r.Key, r.Site, r.Version, `version > $4 AND landed ORDER BY version DESC LIMIT 1`)
}

// debt is why a replica turns PENDING.
type debt int

const (
	debtFirst   debt = iota // a new version
	debtTags                // its tags were edited
	debtReplay              // what failed or was held is to be sent after all
	debtAgain               // it must become the site's current version, whether or not it was there before
	debtExposed             // debtAgain, because a newer version was removed
)

// owe makes a replica PENDING, and logs an entry for its key.
func (t *tx) owe(r Replica, why debt) (Replica, error) {
	epoch, err := t.siteEpoch(r.Site)
	if err != nil {
		return Replica{}, err
	}
	was := r.Status
	if was != schemas.Pending {
		r.epoch, r.OwedAt = epoch, t.now
	}
	if why != debtFirst {
		r.Revision = t.store.clock.stamp(r.Revision)
	}
	again := why == debtAgain || why == debtExposed
	r.exposed = why == debtExposed
	r.cleared = r.cleared && !r.exposed
	r.OwesData = r.OwesData || again
	r.OwedAgain = r.OwedAgain || again || why == debtReplay || was == schemas.Failed
	r.Status, r.Error, r.ChangedAt = schemas.Pending, "", t.now
	if err := t.saveReplica(r, was); err != nil {
		return Replica{}, err
	}
	return r, t.logEntry(r.Site, r.Bucket, r.Key)
}

// oweExisting owes a version that is already in the metadata to a site that has no replica of it. If
// a newer one has gone there or is on its way, that must follow this one again.
func (t *tx) oweExisting(r Replica) (Replica, error) {
	_, overtaken, err := t.findReplica(r.Bucket, r.Key, r.Site, r.Version, `version > $4 LIMIT 1`)
	if err != nil {
		return Replica{}, err
	}
	if overtaken && !r.IsPeer() {
		return t.owe(r, debtAgain)
	}
	return t.owe(r, debtFirst)
}

// adopt records that the site has a version which was never sent from here.
func (t *tx) adopt(r Replica, siteVersionID string) error {
	if _, err := t.siteEpoch(r.Site); err != nil {
		return err
	}
	was := r.Status
	r.Status, r.Landed, r.SiteVersionID, r.OwesData, r.cleared = schemas.Completed, true, siteVersionID, false, true
	r.OwedAt, r.ChangedAt = t.now, t.now
	if err := t.saveReplica(r, was); err != nil || r.IsPeer() {
		return err
	}
	// Older versions that are on their way now come after a newer one.
	overtaken, err := t.exec(`UPDATE replicas SET owed_again = TRUE WHERE bucket = $1 AND key = $2 AND site = $3
		AND version IN (SELECT version FROM replicas WHERE `+pendingOfKey+` AND version < $4)`, r.Bucket, keyBytes(r.Key), r.Site, r.Version)
	if err != nil || overtaken == 0 {
		return err
	}
	return t.scheduleRecheck(r.target(), untimed)
}

// saveReplica writes a replica whose status was the given one, and keeps the site's counts.
func (t *tx) saveReplica(r Replica, was schemas.Status) error {
	t.count(r.Site, was, -1, r.Size)
	t.count(r.Site, r.Status, 1, r.Size)
	return t.run(`INSERT INTO replicas (bucket, key, version, site, storage_type, size, status, revision, owes_data,
			owed_again, landed, site_version, error, owed_at, changed_at, epoch, exposed, behind, cleared, rejected, removal)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21)
		ON CONFLICT (bucket, key, site, version) DO UPDATE SET status = $7, revision = $8, owes_data = $9,
			owed_again = $10, landed = $11, site_version = $12, error = $13, owed_at = $14, changed_at = $15, epoch = $16, exposed = $17,
			behind = $18, cleared = $19, rejected = $20`,
		r.Bucket, keyBytes(r.Key), string(r.Version), r.Site, r.StorageType, r.Size, string(r.Status), string(r.Revision), r.OwesData,
		r.OwedAgain, r.Landed, r.SiteVersionID, r.Error, r.OwedAt.UnixMilli(), r.ChangedAt.UnixMilli(), r.epoch, r.exposed,
		r.behind, r.cleared, r.rejected, r.Removal)
}

func (t *tx) dropReplica(r Replica) error {
	t.count(r.Site, r.Status, -1, r.Size)
	if r.Status == schemas.Pending && !r.IsPeer() {
		// A request for it may be under way, and no write-back will say so.
		if err := t.scheduleRecheck(r.target(), untimed); err != nil {
			return err
		}
	}
	return t.run(`DELETE FROM replicas WHERE bucket = $1 AND key = $2 AND site = $3 AND version = $4`,
		r.Bucket, keyBytes(r.Key), r.Site, r.Version)
}
