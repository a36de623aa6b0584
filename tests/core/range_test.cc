// Ranges: each means exactly its single events, to the checker and through the queues.

#include "qtree/internal/range.h"

#include <algorithm>
#include <array>
#include <map>
#include <random>
#include <utility>
#include <vector>

#include "core/harness.h"
#include "runtime/engine.h"
#include "runtime/lane.h"

namespace qtree::test {
namespace {

using internal::Range;

// Replicas that report in batches, which overlap and overtake each other, and then a few faults.
class Batches {
 public:
  Batches(std::uint64_t seed, std::uint64_t entries) : random_(seed), entries_(entries) {
    offset_ = Below(4) == 0 ? (1 << 24) - Below(entries) : 0;
    second_term_from_ = 2 + Below(2 * entries);
    indexed_ = Below(2) == 0;
    groups_ = 1 + Below(2);
    std::vector<Stream> streams;
    for (std::uint64_t group = 0; group < groups_; ++group) {
      for (SourceId source = 1; source <= 3; ++source) {
        const bool leads = source == 1 && Below(8) != 0;
        for (const Step step : {kAdd, kCommit, Below(2) == 0 ? kApply : kAfter}) {
          if (leads || Below(3) == 0) streams.push_back({group, source, step});
        }
      }
    }
    const bool in_order = Below(2) == 0;
    for (std::size_t turn = 0; !streams.empty(); ++turn) {
      const auto stream = streams.begin() + static_cast<std::ptrdiff_t>(
                                                (in_order ? turn : random_()) % streams.size());
      Advance(*stream);
      if (stream->done == entries) streams.erase(stream);
    }
    for (std::uint64_t faults = Below(3); faults > 0 && !batches_.empty(); --faults) Fault();
  }

  void Number() {
    std::uint64_t position = 0;
    for (std::vector<Event>& batch : batches_) {
      for (Event& event : batch) event = event.At(++position);
    }
  }

  std::vector<Event> events() const {
    std::vector<Event> all;
    for (const std::vector<Event>& batch : batches_)
      all.insert(all.end(), batch.begin(), batch.end());
    return all;
  }

  // A range is made of a batch's first event and its values alone.
  void Send(auto take_event, auto take_range) const {
    for (const std::vector<Event>& batch : batches_) {
      std::vector<std::uint64_t> digests(batch.size());
      std::ranges::transform(batch, digests.begin(), &Event::value);
      batch.size() == 1 ? take_event(batch[0])
                        : take_range(Range(internal::Pack(batch[0], 0), digests));
    }
  }

 private:
  enum Step : std::uint8_t { kAdd, kCommit, kApply, kAfter };
  struct Stream {
    std::uint64_t group;
    SourceId source;
    Step step;
    std::uint64_t done = 0;
  };

  std::uint64_t Below(std::uint64_t limit) { return random_() % limit; }
  Round RoundOf(std::uint64_t entry) const {
    return entry == 0 ? kRoot : Round{entry < second_term_from_ ? 1U : 3U, offset_ + entry};
  }

  void Advance(Stream& stream) {
    const std::uint64_t first = stream.done + 1 - (Below(4) == 0 ? Below(stream.done + 1) % 16 : 0);
    const std::uint64_t last = first < second_term_from_ ? second_term_from_ - 1 : entries_;
    stream.done = std::min({first + Below(entries_ / 2), last, entries_});
    std::vector<Event>& batch = batches_.emplace_back();
    for (std::uint64_t entry = stream.step == kCommit ? stream.done : first; entry <= stream.done;
         ++entry) {
      const Round round = RoundOf(entry);
      const std::array events = {Event::Add(round, RoundOf(entry - 1), entry % 3),
                                 Event::Commit(round), Event::Apply(round, entry % 3),
                                 Event::ApplyAfter(round, RoundOf(entry - 1), entry % 3)};
      batch.push_back(
          events[stream.step].InGroup(stream.group).From(stream.source).Indexed(indexed_));
    }
  }

  // A wrong value in a batch, a batch of another term, or an event that lies in wait for one.
  void Fault() {
    const auto batch = batches_.begin() + static_cast<std::ptrdiff_t>(Below(batches_.size()));
    if (Below(3) == 0) {
      Event& event = (*batch)[Below(batch->size())];
      event.value += event.has_value ? 1 : 0;
      return;
    }
    if (Below(5) == 0) {
      for (Event& event : *batch) {
        ++event.round.major;
        if (&event != batch->data() && event.op != Op::kApply) ++event.parent.major;
      }
      return;
    }
    const std::uint64_t entry = 1 + Below(entries_);
    const Round round = RoundOf(entry);
    const Round rival = {2 + Below(2) * 2, round.minor};
    const std::array strays = {Event::Add(rival, RoundOf(Below(entry)), 0),
                               Event::Add(round, RoundOf(Below(entry)), {}),
                               Event::Add(round, RoundOf(entry - 1), {}),
                               Event::Commit(rival),
                               Event::Apply(rival),
                               Event::Apply(round),
                               Event::State(rival, 0),
                               Event::Snapshot(round),
                               Event::Base(round)};
    const Event stray = strays[Below(strays.size())].InGroup(Below(groups_)).From(1);
    batches_.insert(Below(2) == 0 ? batches_.begin() : batch, std::vector{stray.Indexed(indexed_)});
  }

  std::mt19937_64 random_;
  std::uint64_t entries_;
  std::uint64_t offset_;
  std::uint64_t second_term_from_;
  std::uint64_t groups_;
  bool indexed_;
  std::vector<std::vector<Event>> batches_;
};

Report CheckRanges(const Batches& batches, const Options& options) {
  internal::LocalEngine engine(options);
  batches.Send(
      [&](const Event& event) {
        engine.Check({&event, 1});
      },
      [&](const Range& range) { engine.CheckRange(range); });
  return engine.Finish();
}

void ExpectSameAsItsEvents(const Report& report, const Batches& batches, const Options& options) {
  Checker checker(options);
  for (const Event& event : batches.events()) checker.Check(event);
  const Report single = checker.Finish();
  ExpectSameVerdictAndCounts(report, single);
  ASSERT_EQ(report.violations.size(), single.violations.size());
  for (std::size_t index = 0; index < single.violations.size(); ++index) {
    EXPECT_EQ(report.violations[index].rule, single.violations[index].rule);
    EXPECT_TRUE(std::ranges::equal(report.violations[index].witnesses,
                                   single.violations[index].witnesses, {}, &Witness::event,
                                   &Witness::event));
  }
}

TEST(Range, FindsWhatItsEventsDoWithTheSameWitnesses) {
  std::map<Verdict, std::uint64_t> verdicts;
  for (std::uint64_t seed = 0; seed < Scaled(4000) && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    Batches batches(seed, 48);
    batches.Number();
    const Options options = {.protocol = seed % 7 == 0 ? Protocol::kZab : Protocol::kRaft,
                             .complete = seed % 2 == 0,
                             .max_violations = 0};
    const Report report = CheckRanges(batches, options);
    if (seed % 15 == 0) {  // The reference is slow on so many events.
      EXPECT_TRUE(AgreesWithReference(report, batches.events(), options));
    }
    ExpectSameAsItsEvents(report, batches, options);
    ++verdicts[report.verdict];
  }
  EXPECT_EQ(verdicts.size(), 3);
}

TEST(Range, MeansTheSameWhereNoWindowTakesIt) {
  for (std::uint64_t seed = 0; seed < Scaled(60) && !HasFailure(); ++seed) {
    const Batches batches(seed, 24);
    for (const Options& options :
         {Options{.protocol = Protocol::kRaft, .strict = true},
          Options{.protocol = Protocol::kRaft, .recent_events = 16},
          Options{.protocol = Protocol::kHotStuff}, Options{.protocol = Protocol::kMultiPaxos}}) {
      ExpectSameAsItsEvents(CheckRanges(batches, options), batches, options);
    }
  }
}

TEST(Range, ATinyBudgetNeverImprovesAVerdict) {
  std::uint64_t unchecked = 0;
  for (std::uint64_t seed = 0; seed < Scaled(100) && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    const Batches batches(seed, 3000);
    Options options = {.protocol = Protocol::kRaft, .complete = true, .max_violations = 1};
    const Verdict exact = CheckAll(batches.events(), options).verdict;
    options.memory_bytes = 64 << 10;
    const Report report = CheckRanges(batches, options);
    unchecked += report.counters.unchecked;
    EXPECT_EQ(report.counters.events, batches.events().size());
    if (report.verdict == exact) continue;
    EXPECT_EQ(report.verdict, Verdict::kInconclusive);
    EXPECT_GT(report.counters.unchecked, 0);
  }
  EXPECT_GT(unchecked, 0);
}

TEST(Range, AgreesWithTheReferenceOverProducersAndWorkers) {
  for (std::uint64_t seed = 0; seed < Scaled(120) && !HasFailure(); ++seed) {
    const Batches batches(seed, 64);
    const Options options = {.protocol = Protocol::kRaft,
                             .complete = seed % 2 == 0,
                             .max_violations = 0,
                             .workers = 1 + seed % 3,
                             .queue_capacity_events = 256};
    Monitor monitor(options);
    std::array producers = {monitor.NewProducer(), monitor.NewProducer()};
    std::size_t turn = 0;
    batches.Send([&](const Event& event) { producers[++turn % 2].Emit(event); },
                 [&](const Range& range) { producers[++turn % 2].EmitRange(range); });
    EXPECT_TRUE(AgreesWithReference(monitor.Finish(), batches.events(), options)) << seed;
  }
}

TEST(Range, LeavesALaneAsItWentInAndTakesFewSlots) {
  internal::Doorbell doorbell;
  internal::Lane lane(256, doorbell);
  Batches batches(1, 3000);
  batches.Number();
  std::vector<Event> events;
  std::size_t slots = 0;
  const auto pop = [&] {
    slots += lane.Pop(1 + slots % 40, [&](std::span<const Event> more) {
      events.insert(events.end(), more.begin(), more.end());
    });
  };
  const auto push = [&](const Event& event) {
    while (!lane.TryPush(internal::Pack(event, 0))) pop();
  };
  batches.Send(push, [&](Range range) {
    for (std::size_t count = 0; !range.empty();
         range = range.Without(std::max<std::size_t>(count, 1))) {
      count = lane.TryPush(range);
      if (count == 0) push(range[0]);
    }
  });
  while (lane.size() != 0) pop();
  EXPECT_EQ(events, batches.events());
  EXPECT_LT(slots, events.size() / 6);
}

TEST(Range, EachEventIsCheckedOrCountedAsLost) {
  const std::vector<std::uint64_t> digests(100'000, 7);
  const Range range(internal::Pack(Event::Add({1, 1}, kRoot, {}), 0), digests);
  Monitor monitor(
      {.protocol = Protocol::kRaft, .when_full = WhenFull::kDrop, .queue_capacity_events = 256});
  Producer producer = monitor.NewProducer("n1");
  Producer late = monitor.NewProducer("n2");
  const bool all_sent = producer.EmitRange(range);
  const Report report = monitor.Finish();
  EXPECT_EQ(report.counters.events + report.counters.lost, digests.size());
  EXPECT_EQ(all_sent, report.counters.lost == 0);
  EXPECT_EQ(report.coverage.sources, 1);

  EXPECT_FALSE(late.EmitRange(range));
  EXPECT_EQ(monitor.counters().lost, report.counters.lost + digests.size());
}

}  // namespace
}  // namespace qtree::test
