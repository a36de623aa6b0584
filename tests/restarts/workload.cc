#include "restarts/workload.h"

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <set>
#include <utility>

#include "base/model.h"
#include "check/shard.h"
#include "core/harness.h"
#include "core/histories.h"

namespace qtree::test::restarts {
namespace {

using Events = std::vector<Event>;

class Playwright {
 public:
  explicit Playwright(Dice& dice)
      : dice_(dice),
        protocol_(dice.OneIn(4) ? Protocol::kMultiPaxos
                                : kRuleSets[dice.Below(std::size(kRuleSets))]),
        is_log_(internal::IsLog(protocol_)),
        stride_(dice.Among({1, 3})) {}

  Workload Write() {
    // One doubt hides any other, so those that test forgetting have mostly a single era.
    const bool is_forgettable = dice_.OneIn(3);
    const std::uint64_t count = is_forgettable && !dice_.OneIn(8) ? 1 : 1 + dice_.Below(3);
    for (std::uint64_t eras = count; eras > 0; --eras) {
      is_forgettable ? WriteForgettable() : WriteHistory();
      if (eras > 1) ResetAll();
    }
    std::erase_if(acts_, [](const Events& act) { return act.empty(); });
    return {protocol_, std::move(acts_), is_forgettable};
  }

 private:
  // Groups from here on are short-lived.
  static constexpr std::uint64_t kFirstFleeting = 100;

  void WriteHistory() {
    const std::uint64_t plot = dice_.Below(8);
    const std::size_t size = 4 + dice_.Below(dice_.Among({20, 20, 60, 200, 200, 2000}));
    const std::uint64_t seed = dice_.Any();
    Events events = plot < 5   ? LawfulHistory(protocol_, seed, size)
                    : plot < 7 ? RandomHistory(protocol_, seed, size)
                               : DenseHistory(protocol_, seed, 2 + size % 8);
    if (events.empty()) return;
    Events late = HoldBack(events);
    const auto middle = events.begin() + static_cast<std::ptrdiff_t>(dice_.Below(events.size()));
    acts_.emplace_back(events.begin(), middle);
    acts_.emplace_back(middle, events.end());
    if (dice_.OneIn(10)) acts_.push_back(Churn(events.back()));
    if (dice_.OneIn(3)) late.push_back(Echo(events[dice_.Below(events.size())]));
    acts_.push_back(std::move(late));
  }

  // More than a small budget holds, and then perhaps events that need the start of it.
  void WriteForgettable() {
    const Events events = is_log_ ? LongLog() : WideDecrees();
    acts_.push_back(events);
    if (!is_log_ || dice_.OneIn(4)) acts_.push_back(Churn(events.back()));
    if (is_log_ && dice_.OneIn(2)) return;
    Events& late = acts_.emplace_back();
    for (std::uint64_t left = 1 + dice_.Below(3); left > 0; --left) {
      late.push_back(Echo(events[dice_.Below(events.size() / 2)]));
    }
  }

  // Some come late, and some never, which leaves obligations open.
  Events HoldBack(Events& events) {
    Events late;
    for (std::uint64_t left = dice_.Among({0, 0, 1, 3}); left > 0 && events.size() > 1; --left) {
      const auto held = events.begin() + static_cast<std::ptrdiff_t>(dice_.Below(events.size()));
      if (held->kind() == Kind::kReset) continue;
      if (!dice_.OneIn(4)) late.push_back(*held);
      events.erase(held);
    }
    return late;
  }

  // What a slow replica repeats, or a faulty one contradicts.
  Event Echo(Event event) {
    if (event.kind() > Kind::kApply || dice_.OneIn(3)) return event;
    if (event.has_value) ++event.value;
    if (event.op == Op::kAdd && dice_.OneIn(2)) {
      event.round.major += 1000;
      event.parent = kRoot;
    }
    return event;
  }

  [[nodiscard]] Round Entry(std::uint64_t index) const {
    if (index == 0) return kRoot;
    return protocol_ == Protocol::kChainedHotStuff ? Round{index} : Round{1, index * stride_};
  }

  void Decide(std::uint64_t group, std::uint64_t index, Events& events) const {
    const Round round = is_log_ ? Entry(index) : Round{1, 1};
    for (const Event& event :
         {Event::Add(round, is_log_ ? Entry(index - 1) : kRoot, index), Event::Commit(round)}) {
      events.push_back(event.InGroup(group).InInstance(is_log_ ? 0 : index).From(1));
    }
  }

  // It may start with an apply that passes a commit, which the base leaves a mere doubt.
  Events LongLog() {
    constexpr std::uint64_t kBase = 10;
    Events events = {Event::Base(Entry(kBase))};
    if (dice_.OneIn(2)) {
      events.push_back(Event::Commit(Entry(4)).From(1));
      events.push_back(Event::ApplyAfter(Entry(5), Entry(3)).From(2));
    }
    const std::uint64_t size = 1000 + dice_.Below(2000);
    for (std::uint64_t index = 1; index <= size; ++index) Decide(0, kBase + index, events);
    return events;
  }

  // Across the end of a block, so that two workers share the group.
  Events WideDecrees() {
    const std::uint64_t reach = 2 + dice_.Below(dice_.OneIn(4) ? 600 : 20);
    const std::uint64_t first = internal::Sharding::kBlockInstances - reach;
    Events events;
    for (std::uint64_t index = 0; index < 2 * reach; ++index) Decide(0, first + index, events);
    return events;
  }

  // Groups come and go, while `hot` may keep its own from being the idlest.
  Events Churn(const Event& hot) {
    const bool stays_hot = hot.kind() != Kind::kReset && !dice_.OneIn(8);
    Events events;
    for (std::uint64_t left = 300 + dice_.Below(900); left > 0; --left) {
      Decide(next_fleeting_++, 1, events);
      if (stays_hot && left % 8 == 0) events.push_back(hot);
    }
    return events;
  }

  void ResetAll() {
    std::set<std::uint64_t> groups;
    for (const Events& act : acts_) {
      for (const Event& event : act) {
        if (event.group < kFirstFleeting) groups.insert(event.group);
      }
    }
    Events& resets = acts_.emplace_back();
    for (const std::uint64_t group : groups) resets.push_back(Event::Reset().InGroup(group));
  }

  Dice& dice_;
  const Protocol protocol_;
  const bool is_log_;
  const std::uint64_t stride_;  // Rounds with gaps cannot be folded, and so are forgotten.
  std::uint64_t next_fleeting_ = kFirstFleeting;
  std::vector<Events> acts_;
};

}  // namespace

Workload InventWorkload(Dice& dice) { return Playwright(dice).Write(); }

}  // namespace qtree::test::restarts
