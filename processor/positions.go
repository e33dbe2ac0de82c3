package processor

// position is the place of an entry in the topic.
type position struct {
	partition int
	offset    int64
}

// oldest stands for any number of entries by the lowest offset in each partition, which is all
// that a commit must stay below. A key's entries are nearly always in one partition.
type oldest []position

func (o oldest) with(at position) oldest {
	for i := range o {
		if o[i].partition == at.partition {
			o[i].offset = min(o[i].offset, at.offset)
			return o
		}
	}
	return append(o, at)
}

// holdBack lowers offsets so that they cover none of the entries.
func (o oldest) holdBack(offsets map[int]int64) {
	for _, at := range o {
		offsets[at.partition] = min(offsets[at.partition], at.offset)
	}
}
