package file

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// viewOf has an active disk for each percentage of use.
func viewOf(used ...int64) *view {
	v := &view{}
	for i, percent := range used {
		s := seat{member{ID: fmt.Sprint(i), State: schemas.MountpathActive}, &disk{}}
		s.used.Store(percent)
		s.total.Store(100)
		v.Members, v.seats = append(v.Members, s.member), append(v.seats, s)
	}
	return v
}

func TestMainCopyGoesByTheHashAndMirrorsToTheLeastUsed(t *testing.T) {
	v, even, mains := viewOf(90, 10, 50), viewOf(0, 0, 0), ""
	for i := range 24 {
		targets := v.targets(fmt.Sprintf("%016x", i))
		require.Equal(t, even.targets(fmt.Sprintf("%016x", i))[0].ID, targets[0].ID)
		require.Less(t, targets[1].percent(), targets[2].percent())
		mains += targets[0].ID
	}
	require.Equal(t, "222000012012001201201202", mains, "stored files depend on the hash")
}

func TestDiskThatMayBringSoleCopiesBackIsNotSpareWhenItGoesAgain(t *testing.T) {
	r := viewOf(0, 0, 0).record
	m := &r.Members[0]
	r.set(m, schemas.MountpathMissing, "gone")
	r.Redundant = true // the others have been resilvered
	r.set(m, schemas.MountpathActive, "")
	r.set(m, schemas.MountpathMissing, "gone")
	require.False(t, m.Spare)
}
