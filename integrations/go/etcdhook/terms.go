package etcdhook

import "qtree/event"

const maxTerms = 1024

// terms knows the term of each entry at the end of a log.
type terms struct {
	starts []event.Round // The first entry of each of the last maxTerms terms.
	end    event.Round
}

func (t *terms) restart(end event.Round) {
	t.starts, t.end = append(t.starts[:0], end), end
}

// put makes this entry the last.
func (t *terms) put(entry event.Round) {
	kept := len(t.starts)
	for kept > 0 && t.starts[kept-1].Minor >= entry.Minor {
		kept--
	}
	if kept == 0 || entry.Minor > t.end.Minor+1 {
		t.restart(entry)
		return
	}
	t.starts, t.end = t.starts[:kept], entry
	if t.starts[kept-1].Major == entry.Major {
		return
	}
	if t.starts = append(t.starts, entry); len(t.starts) > maxTerms {
		t.starts = t.starts[1:]
	}
}

func (t *terms) at(index uint64) (entry event.Round, held bool) {
	for i := len(t.starts) - 1; i >= 0 && index <= t.end.Minor; i-- {
		if t.starts[i].Minor <= index {
			return event.Round{Major: t.starts[i].Major, Minor: index}, true
		}
	}
	return event.Round{}, false
}
