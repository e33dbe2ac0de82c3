package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// onBothKindsOfSite runs the steps with a rule for a versioned site, and with one for an unversioned site.
func onBothKindsOfSite(t *testing.T, run func(t *testing.T, r *rig, s *site)) {
	t.Parallel()
	t.Run("versioned", func(t *testing.T) {
		r := inProcess(t)
		run(t, r, r.east)
	})
	t.Run("unversioned", func(t *testing.T) {
		r := inProcess(t)
		r.source.Replicate(t, bucket.Rule{Sites: "flat"})
		run(t, r, r.flat)
	})
}

func TestDeepVerifyNamesARemovedAndAnAlteredReplicaAndRepairsThem(t *testing.T) {
	onBothKindsOfSite(t, func(t *testing.T, r *rig, s *site) {
		r.put(t, "sound")
		r.put(t, "deleted")
		r.source.Delete(t, "deleted")
		altered, removed, sound := r.put(t, "altered"), r.put(t, "removed"), r.source.Put(t, "sound", dressed(kib))
		r.settle(t)
		s.bucket.Remove(t, s.replica(t, "removed"))
		if was := s.alter(t, "altered"); s.versioned {
			s.bucket.Remove(t, was)
		}
		sent := s.writes()

		found := r.job(t, unclean, "verify", s, "--deep")
		require.Equal(t, []string{"differs altered", "missing removed"}, found.named())
		require.Equal(t, []string{altered.ID, removed.ID}, []string{found.Findings[0].VersionID, found.Findings[1].VersionID})
		require.Equal(t, sent, s.writes())

		require.Equal(t, found.named(), r.job(t, clean, "verify", s, "--deep", "--repair").named())
		s.requireShows(t, altered, removed, sound)
		sent[proxy.Put] += 2
		require.Equal(t, sent, s.writes())
		r.requireVerified(t, s)
	})
}

func TestOnlyADeepVerifySeesAnAlteredMultipartObjectAndNoneDeletesAnExtraOne(t *testing.T) {
	onBothKindsOfSite(t, func(t *testing.T, r *rig, s *site) {
		parts := r.source.PutInParts(t, "parts", bucket.Random(partSize+kib), partSize)
		r.settle(t)
		s.alter(t, "parts")
		extra := s.bucket.Put(t, s.prefix+"extra", bucket.Random(kib))
		extra.Key = "extra"

		require.Equal(t, []string{"extra extra"}, r.job(t, unclean, "verify", s).named())
		require.Equal(t, []string{"extra extra", "differs parts"}, r.job(t, unclean, "verify", s, "--deep", "--repair").named())
		s.requireShows(t, extra, parts)
		require.Zero(t, s.count(proxy.Match{Kind: proxy.Delete}))
		require.Empty(t, r.job(t, clean, "verify", s, "--deep", "--ignore-extra").Findings)
	})
}

func TestDifferentPartSizesAreNoDifference(t *testing.T) {
	r := inProcess(t)
	r.source.Replicate(t, bucket.Rule{Sites: "flat"})
	version := r.source.PutInParts(t, "key", bucket.Random(12*mib), 6*mib)
	r.settle(t)
	replica := r.flat.replica(t, "key")
	r.flat.bucket.PutInParts(t, replica.Key, replica.Object, partSize)
	require.Contains(t, *r.source.Head(t, version).ETag, "-2")
	require.Contains(t, *r.flat.bucket.Head(t, replica).ETag, "-3")

	require.Empty(t, r.job(t, clean, "verify", r.flat).Findings)
	r.requireVerified(t, r.flat)
}

func TestVerifyBesideLiveWritesAndDeletesReportsNothing(t *testing.T) {
	onBothKindsOfSite(t, func(t *testing.T, r *rig, s *site) {
		r.churn(t, func() {
			for range 2 {
				r.requireVerified(t, s)
			}
		})
		r.settle(t)
		s.requireShows(t, current(r.stored(t))...)
	})
}
