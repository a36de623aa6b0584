#ifndef QTREE_TESTS_SHM_RING_FIXTURE_H_
#define QTREE_TESTS_SHM_RING_FIXTURE_H_

#include <gtest/gtest.h>

#include <map>

#include "qtree/ring.h"
#include "shm/fixtures.h"
#include "shm/ring_set.h"

namespace qtree::test {

// The exit code of a child that may not make the namespace or the sandbox that its test needs.
inline constexpr int kNotAllowed = 77;

// An event that says how many resets its group had had.
inline Event OfEra(std::uint64_t era, std::uint64_t group = 0) {
  return Event::Commit({1}, era).InGroup(group);
}

// The resets in `events`, which must be just those that each other event says came before it.
inline std::uint64_t ExpectInOrder(const std::vector<Event>& events) {
  std::map<std::uint64_t, std::uint64_t> eras;
  std::uint64_t resets = 0;
  for (const Event& event : events) {
    if (event.kind() == Kind::kReset) {
      ++eras[event.group];
      ++resets;
    } else if (event.value != eras[event.group]) {
      ADD_FAILURE() << "era " << event.value << " was delivered in era " << eras[event.group];
      break;
    }
  }
  return resets;
}

class RingFixture : public testing::Test {
 protected:
  [[nodiscard]] RingOptions Sized(std::size_t capacity_events) const {
    return {.name = name_.get(), .capacity_events = capacity_events, .names_bytes = 64};
  }

  // A ring that holds the first events of a safe run, and whose producer has closed it.
  void LeaveRing(std::uint64_t events) const {
    RingProducer(Sized(events)).Emit(SafeRaftRun(0, events));
  }

  static std::string Sample(const std::string& name) {
    return QTREE_SOURCE_DIR "/tests/shm/samples/" + name;
  }

  // One whole life of a sidecar.
  [[nodiscard]] Collector RunSidecar(Protocol protocol = Protocol::kRaft) const {
    Collector sink;
    shm::RingSet rings(name_.get(), protocol, sink);
    rings.Drain();
    rings.Close();
    return sink;
  }

  ShmName name_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_SHM_RING_FIXTURE_H_
