#include "core/histories.h"

#include <algorithm>
#include <random>
#include <utility>

#include "base/model.h"

namespace qtree::test {
namespace {

class Historian {
 public:
  Historian(Protocol protocol, std::uint64_t seed)
      : model_(internal::ModelOf(protocol)), random_(seed) {}

  std::vector<Event> Write(std::size_t size) {
    const std::uint64_t groups = OneIn(3) ? 3 : 1;
    for (group_ = 0; group_ < groups; ++group_) {
      const std::size_t end = events_.size() + size / groups;
      model_ == internal::Model::kLog ? WriteLog(end) : WriteDecrees(end);
    }
    for (std::uint64_t count = OneIn(2) ? 0 : 1 + Below(2); count > 0; --count) Corrupt();
    if (OneIn(4)) Thin();
    if (OneIn(4)) StartLate();
    if (OneIn(6)) DropValues();
    if (OneIn(2)) Repeat();
    if (!OneIn(3)) Shuffle(OneIn(3) ? events_.size() : 2 + Below(20));
    for (std::size_t index = 0; index < events_.size(); ++index) {
      events_[index] = events_[index].At(index + 1);
    }
    return std::move(events_);
  }

 private:
  std::uint64_t Below(std::uint64_t limit) { return random_() % limit; }
  bool OneIn(std::uint64_t odds) { return Below(odds) == 0; }
  Event& Any() { return events_[Below(events_.size())]; }
  Event::Value Maybe(std::uint64_t value) { return OneIn(2) ? Event::Value(value) : std::nullopt; }
  void Emit(const Event& event) {
    events_.push_back(event.InGroup(group_).InInstance(instance_).From(1));
  }

  // Each leader keeps the committed prefix, and some of the rest.
  void WriteLog(std::size_t end) {
    const bool hotstuff = OneIn(5);
    const std::uint64_t term_length = hotstuff ? 1 : 1 + Below(OneIn(2) ? 6 : end);
    const std::uint64_t commit_odds = 1 + Below(4);
    // Sometimes indices end at the largest number.
    const std::uint64_t first_index = OneIn(10) ? UINT64_MAX - Below(end / 2 + 1) : 1;
    std::vector<Event> log;
    std::size_t committed = 0;
    for (std::uint64_t term = 1; events_.size() < end; term += 1 + Below(2)) {
      Emit(Event::Lead({term}));
      log.resize(committed + Below(log.size() - committed + 1));
      for (std::uint64_t left = 1 + Below(term_length); left > 0 && events_.size() < end; --left) {
        const Round round = {term, hotstuff ? 0 : first_index + log.size()};
        if (!log.empty() && round <= log.back().round) break;
        log.push_back(Event::Add(round, log.empty() ? kRoot : log.back().round, Below(3)));
        Emit(log.back());
        if (!OneIn(commit_odds)) continue;
        Emit(Event::Commit(round, Maybe(log.back().value)));
        for (; committed < log.size(); ++committed) {
          const Event& entry = log[committed];
          if (OneIn(2)) Emit(Event::Apply(entry.round, Maybe(entry.value)));
          if (OneIn(8)) Emit(Event::State(entry.round, committed));
        }
      }
    }
  }

  void WriteDecrees(std::size_t end) {
    const std::uint64_t stride = OneIn(5) ? 1 + Below(600) : 1;
    const std::uint64_t election_odds = OneIn(2) ? 3 : end;
    const std::uint64_t starts[] = {0, 250, 4090, UINT64_MAX - 20};
    Round ballot = {2, 1};
    for (instance_ = starts[Below(4)]; events_.size() < end; instance_ += stride) {
      std::uint64_t value = Below(3);
      Round last = kRoot;
      bool decided = false;
      while (true) {
        Emit(Event::Add(ballot, last, value));
        const bool deposed = OneIn(election_odds + 1);
        if (!deposed || OneIn(2)) {
          Emit(Event::Commit(ballot, Maybe(value)));
          if (OneIn(2)) Emit(Event::Apply(kRoot, value));
          if (OneIn(8)) Emit(Event::State(kRoot, instance_));
          decided = true;
        }
        if (!deposed) break;
        last = ballot;
        if (!decided && OneIn(2)) {
          last = kRoot;
          value = Below(3);
        } else if (model_ == internal::Model::kFastDecree && OneIn(2)) {
          last = kRoot;
        }
        ballot = {ballot.major + 1, Below(3)};
        Emit(Event::Lead(ballot));
      }
    }
  }

  // Changes one field of one event, or of a copy of it.
  void Corrupt() {
    Event& original = Any();
    Event event = original;
    const Round other = OneIn(2) ? Any().round : Round{event.round.major + Below(3) - 1, Below(3)};
    switch (Below(5)) {
      case 0:
        event.value += event.has_value ? 1 : 0;
        event = event.From(2);
        break;
      case 1:
        if (event.op == Op::kAdd) event.parent = OneIn(3) ? kRoot : other;
        break;
      case 2:
        if (other != kRoot && event.round != kRoot) event.round = other;
        break;
      default:
        if (event.op != Op::kAdd) break;
        event.op = OneIn(2) ? Op::kCommit : Op::kApply;
        event.parent = kRoot;
        if (event.op == Op::kApply && model_ != internal::Model::kLog) event.round = kRoot;
    }
    if (OneIn(2)) {
      original = event;
    } else {
      events_.insert(events_.begin() + static_cast<std::ptrdiff_t>(Below(events_.size() + 1)),
                     event);
    }
  }

  void Thin() {
    const std::uint64_t odds = OneIn(2) ? 5 : events_.size();
    std::erase_if(events_, [&](const Event&) { return OneIn(odds); });
  }

  // As if the monitor had been attached mid-stream.
  void StartLate() {
    if (events_.empty()) return;
    const Event cut = Any();
    const Event base =
        Event::Base(OneIn(4) ? kLastRound : cut.round).InGroup(cut.group).InInstance(cut.instance);
    std::erase_if(events_, [&](const Event& event) {
      return event.group == cut.group && !OneIn(4) &&
             std::pair(event.instance, event.round) <= std::pair(cut.instance, cut.round);
    });
    events_.insert(events_.begin(), base);
  }

  void DropValues() {
    for (Event& event : events_) {
      if (event.op == Op::kState || !OneIn(3)) continue;
      event.has_value = false;
      event.value = 0;
    }
  }

  void Repeat() {
    std::vector<Event> repeated;
    for (std::size_t index = 0; index < events_.size(); ++index) {
      repeated.push_back(events_[index]);
      if (OneIn(3)) repeated.push_back(events_[index - Below(std::min<std::size_t>(index + 1, 9))]);
    }
    events_ = std::move(repeated);
  }

  void Shuffle(std::size_t distance) {
    for (std::size_t index = 0; index < events_.size(); ++index) {
      std::swap(events_[index], events_[index + Below(std::min(distance, events_.size() - index))]);
    }
  }

  internal::Model model_;
  std::mt19937_64 random_;
  std::uint64_t group_ = 0;
  std::uint64_t instance_ = 0;
  std::vector<Event> events_;
};

}  // namespace

std::vector<Event> RandomHistory(Protocol protocol, std::uint64_t seed, std::size_t size) {
  return Historian(protocol, seed).Write(size);
}

}  // namespace qtree::test
