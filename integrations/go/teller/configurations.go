package teller

type voterList struct {
	array [MaxVoters]uint64
	size  int
}

func (l *voterList) ids() []uint64 { return l.array[:l.size] }

// add keeps each voter once. It is false if they do not fit.
func (l *voterList) add(voters []uint64) bool {
	for _, id := range voters {
		if contains(l.ids(), id) {
			continue
		}
		if l.size == MaxVoters {
			return false
		}
		l.array[l.size] = id
		l.size++
	}
	return true
}

type configuration struct {
	index            uint64
	voters, outgoing voterList
	sizes            QuorumSizes
	isCountable      bool
}

// counts has one for the voters, and one for the outgoing set, which may be empty.
type counts [2]count

func (c *configuration) count(step Step, answered func(id uint64) bool) counts {
	result := counts{{needs: c.sizes.of(step)}, {}}
	for i, ids := range [2][]uint64{c.voters.ids(), c.outgoing.ids()} {
		result[i].voters = uint64(len(ids))
		for _, id := range ids {
			if answered(id) {
				result[i].heard++
			}
		}
	}
	return result
}

func (c counts) areUnanimous() bool { return c[0].heard == c[0].voters && c[1].heard == c[1].voters }

func (c counts) suffice() bool {
	for _, set := range c {
		if set.needs == 0 && set.voters != 0 {
			set.needs = set.voters/2 + 1
		}
		if set.heard < set.needs {
			return false
		}
	}
	return true
}

// configurations are those that a server may lawfully be counting by: the one that was applied last
// and those appended since, oldest first.
type configurations struct {
	items      [MaxConfigurations]configuration
	size       int
	lacksOlder bool // One that may still be in use was dropped for room.
}

func (c *configurations) all() []configuration { return c.items[:c.size] }

func (c *configurations) append(index uint64, sets VoterSets, sizes QuorumSizes) error {
	added := configuration{index: index, sizes: sizes}
	added.isCountable = len(sets.Voters) != 0 && added.voters.add(sets.Voters) && added.outgoing.add(sets.Outgoing)
	if added.isCountable {
		if _, err := protocols["raft"].safeSizes(uint64(added.voters.size), sizes); err != nil {
			return err
		}
	}
	if c.truncate(index); c.size == MaxConfigurations {
		c.dropOldest()
		c.lacksOlder = true
	}
	c.items[c.size] = added
	c.size++
	return nil
}

func (c *configurations) truncate(index uint64) {
	for c.size != 0 && c.items[c.size-1].index >= index {
		c.size--
	}
}

func (c *configurations) apply(index uint64) {
	for c.size > 1 && c.items[1].index <= index {
		c.dropOldest()
	}
	if c.size != 0 && c.items[0].index <= index {
		c.lacksOlder = false
	}
}

func (c *configurations) areKnown() bool {
	for i := range c.all() {
		if !c.items[i].isCountable {
			return false
		}
	}
	return c.size != 0 && !c.lacksOlder
}

func (c *configurations) dropOldest() { c.size = copy(c.items[:], c.items[1:c.size]) }
