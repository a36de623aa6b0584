#include "core/histories.h"

#include <algorithm>
#include <array>
#include <optional>
#include <random>
#include <utility>

#include "base/model.h"

namespace qtree::test {
namespace {

// All but a retire, which orders_test.cc adds to these histories.
constexpr int kInventedKinds = internal::kKindCount - 1;

using internal::Model;

constexpr SourceId kReplicas = 3;

class Dice {
 public:
  explicit Dice(std::uint64_t seed) : random_(seed) {}

  std::uint64_t Below(std::uint64_t limit) { return random_() % limit; }
  bool OneIn(std::uint64_t odds) { return Below(odds) == 0; }
  Event::Value Maybe(std::uint64_t value) { return OneIn(2) ? Event::Value(value) : std::nullopt; }
  SourceId Anyone() { return static_cast<SourceId>(1 + Below(kReplicas)); }

 private:
  std::mt19937_64 random_;
};

// Each leader keeps the committed prefix, and some of the rest.
class LogCluster {
 public:
  LogCluster(Protocol protocol, bool indexed, Dice& dice, std::size_t size)
      : dice_(dice),
        size_(size),
        is_raft_(protocol == Protocol::kRaft),
        views_(protocol == Protocol::kChainedHotStuff ? !dice.OneIn(6) : !indexed && dice.OneIn(6)),
        count_restarts_(!indexed && (!is_raft_ || dice.OneIn(4))),
        max_stride_(dice.OneIn(5) ? 40 : 1),
        // Sometimes positions end at the largest number.
        first_position_(dice.OneIn(10) ? UINT64_MAX - dice.Below(size / 2 + 1) : 1),
        // Often the followers are quiet for long, so that the steady path is busy.
        follower_odds_(dice.OneIn(2) ? 2 : 2 + dice.Below(size + 1)),
        says_after_(dice.OneIn(2)) {}

  std::vector<Event> Run() {
    const std::uint64_t term_length = views_ ? 1 : 1 + dice_.Below(dice_.OneIn(2) ? 6 : size_ + 1);
    const std::uint64_t commit_odds = 1 + dice_.Below(4);
    while (events_.size() < size_) {
      Elect();
      for (std::uint64_t left = 1 + dice_.Below(term_length);
           left > 0 && events_.size() < size_ && Append(); --left) {
        if (dice_.OneIn(follower_odds_)) Replicate(dice_.Anyone());
        if (dice_.OneIn(commit_odds)) Commit();
        if (is_raft_ && dice_.OneIn(4 * follower_odds_)) Restart(dice_.Anyone());
      }
    }
    return std::move(events_);
  }

 private:
  struct Replica {
    Round last() const { return log.empty() ? kRoot : log.back(); }

    std::vector<Round> log;
    std::size_t applied = 0;
    std::uint64_t life = 1;
  };

  void Emit(SourceId source, const Event& event) { events_.push_back(event.From(source)); }
  Round RoundBefore(std::size_t index) const { return index == 0 ? kRoot : log_[index - 1].round; }

  void Elect() {
    term_ += 1 + dice_.Below(2);
    leader_ = dice_.Anyone();
    for (SourceId id = 1; id <= kReplicas; ++id) {
      Replica& replica = replicas_[id];
      if (is_raft_ && dice_.OneIn(6)) {
        // What can no longer commit in its own term may be lost, even if it was acknowledged.
        replica.log.resize(std::min(replica.log.size(), committed_ + dice_.Below(2)));
        Restart(id);
      }
      const SourceId choice = dice_.OneIn(4) ? id : leader_;
      if (dice_.OneIn(2)) continue;
      Emit(id, is_raft_ && !dice_.OneIn(4) ? Event::Vote({term_}, choice, replica.last())
                                           : Event::Vote({term_}, choice));
    }
    Emit(leader_, Event::Lead({term_}));
    log_.resize(committed_ + dice_.Below(log_.size() - committed_ + 1));
  }

  // False once the positions have run out.
  bool Append() {
    const Round parent = RoundBefore(log_.size());
    Round round = {term_, views_ ? 0 : first_position_};
    if (!views_ && !log_.empty() && (parent.major == term_ || !count_restarts_)) {
      round.minor = parent.minor + 1 + dice_.Below(max_stride_);
      if (round.minor <= parent.minor) return false;
    }
    log_.push_back(Event::Add(round, parent, dice_.Below(3)));
    Emit(leader_, log_.back());
    return true;
  }

  void Replicate(SourceId id) {
    std::vector<Round>& own = replicas_[id].log;
    std::size_t common = std::min(own.size(), log_.size());
    while (common > 0 && own[common - 1] != log_[common - 1].round) --common;
    if (is_raft_ && common < own.size()) Emit(id, Event::Truncate(own[common]));
    own.resize(common);
    while (own.size() < log_.size()) own.push_back(log_[own.size()].round);
    if (dice_.OneIn(4)) Emit(id, log_.back());
    if (is_raft_) Emit(id, Event::Ack(own.back(), replicas_[id].life));
  }

  void Commit() {
    committed_ = log_.size();
    Emit(leader_, Event::Commit(log_.back().round, dice_.Maybe(log_.back().value)));
    if (dice_.OneIn(2)) return;
    const SourceId id = dice_.OneIn(follower_odds_) ? dice_.Anyone() : 1;
    std::size_t& applied = replicas_[id].applied;
    if (committed_ - applied > 8 || dice_.OneIn(8 * follower_odds_)) {
      applied =
          std::max(applied + 1, committed_ - dice_.Below(std::min<std::size_t>(committed_, 8)));
      Emit(id, Event::Snapshot(RoundBefore(applied), dice_.Maybe(applied)));
    }
    for (; applied < committed_; ++applied) {
      const Event& entry = log_[applied];
      const Event::Value value = dice_.Maybe(entry.value);
      Emit(id, says_after_ && dice_.OneIn(follower_odds_ / 2)
                   ? Event::ApplyAfter(entry.round, entry.parent, value)
                   : Event::Apply(entry.round, value));
      if (dice_.OneIn(4 * follower_odds_)) Emit(id, Event::State(entry.round, applied + 1));
    }
  }

  void Restart(SourceId id) {
    Replica& replica = replicas_[id];
    replica.life += 1 + dice_.Below(2);
    replica.applied -= dice_.Below(std::min<std::size_t>(replica.applied, 3) + 1);
    Emit(id, Event::Restart(replica.last(), replica.life));
  }

  Dice& dice_;
  const std::size_t size_;
  const bool is_raft_;
  const bool views_;  // As in HotStuff.
  const bool count_restarts_;
  const std::uint64_t max_stride_;  // Above 1 for byte offsets.
  const std::uint64_t first_position_;
  const std::uint64_t follower_odds_;
  const bool says_after_;

  std::uint64_t term_ = 0;
  SourceId leader_ = 0;
  std::vector<Event> log_;  // The leader's.
  std::size_t committed_ = 0;
  std::array<Replica, kReplicas + 1> replicas_;  // By id.
  std::vector<Event> events_;
};

// One log, with a dead branch here and there, that replicas report in bursts and each in its own
// way.
class LogBursts {
 public:
  LogBursts(Protocol protocol, bool indexed, Dice& dice, std::size_t size)
      : dice_(dice), is_raft_(protocol == Protocol::kRaft) {
    const bool views = protocol == Protocol::kChainedHotStuff;
    const std::uint64_t max_stride = dice.OneIn(3) ? 2 + dice.Below(300) : 1;
    const std::uint64_t term_odds = dice.OneIn(2) ? size + 1 : 2 + dice.Below(20);
    const std::uint64_t starts[] = {0, 0, (1 << 24) - 1 - dice.Below(size / 8 + 1)};
    Round round = views ? Round{starts[dice.Below(3)]} : Round{1, starts[dice.Below(3)]};
    const auto step = [&](Round from) {
      (views ? from.major : from.minor) += 1 + dice.Below(max_stride);
      return from;
    };
    for (Round parent = kRoot; log_.size() <= size / 8; parent = round) {
      Entry entry;
      round = step(round);
      if (dice.OneIn(term_odds)) {
        if (dice.OneIn(2)) entry.dead = Event::Add(round, parent, 0);
        round = views ? step(round) : Round{round.major + 1, indexed ? round.minor : 1};
      }
      entry.add = Event::Add(round, parent, dice.Below(3));
      log_.push_back(entry);
    }
  }

  std::vector<Event> Run() {
    std::array<Habits, kReplicas + 1> habits;  // By id.
    for (Habits& each : habits)
      each = {Way(),
              Way(),
              Way(),
              dice_.OneIn(3),
              dice_.OneIn(3),
              is_raft_ && dice_.OneIn(3),
              1 + dice_.Below(4)};
    if (habits[1].adds == kNot) habits[1].adds = kValued;
    if (habits[1].commits == kNot) habits[1].commits = kBare;
    std::array<std::size_t, kReplicas + 1> done = {log_.size()};
    while (std::ranges::min(done) < log_.size()) {
      const SourceId id = dice_.Anyone();
      const std::size_t end = std::min(
          log_.size(), done[id] + 1 + dice_.Below(std::min<std::size_t>(1 + log_.size() / 3, 32)));
      for (; done[id] < end; ++done[id]) Report(id, habits[id], done[id]);
    }
    return std::move(events_);
  }

 private:
  enum Manner : std::uint8_t { kNot, kBare, kValued };
  struct Habits {
    Manner adds;
    Manner commits;
    Manner applies;
    bool says_after;
    bool states;
    bool acks;
    std::uint64_t commit_stride;
  };
  struct Entry {
    Event add;
    std::optional<Event> dead;  // Its parent's other child.
  };

  Manner Way() { return dice_.OneIn(2) ? kValued : static_cast<Manner>(dice_.Below(2)); }

  void Report(SourceId id, const Habits& habits, std::size_t index) {
    const Event& add = log_[index].add;
    const std::optional<Event>& dead = log_[index].dead;
    const auto emit = [&](const Event& event) { events_.push_back(event.From(id)); };
    const auto value = [&](Manner way) {
      return way == kValued ? Event::Value(add.value) : std::nullopt;
    };
    if (habits.adds != kNot) {
      if (dead && dice_.OneIn(2)) emit(*dead);
      emit(Event::Add(add.round, add.parent, value(habits.adds)));
    }
    if (habits.acks) emit(Event::Ack(add.round, 1));
    if (habits.commits != kNot && (log_.size() - 1 - index) % habits.commit_stride == 0) {
      emit(Event::Commit(add.round, value(habits.commits)));
    }
    if (habits.applies != kNot) {
      emit(habits.says_after ? Event::ApplyAfter(add.round, add.parent, value(habits.applies))
                             : Event::Apply(add.round, value(habits.applies)));
    }
    if (habits.states) emit(Event::State(add.round, index));
  }

  Dice& dice_;
  const bool is_raft_;
  std::vector<Entry> log_;
  std::vector<Event> events_;
};

std::vector<Event> Decrees(Model model, Dice& dice, std::size_t size) {
  const std::uint64_t stride = dice.OneIn(5) ? 1 + dice.Below(600) : 1;
  const std::uint64_t election_odds = dice.OneIn(2) ? 3 : size + 1;
  const std::uint64_t unknown_odds = dice.OneIn(4) ? 1 + dice.Below(4) : 4 * size + 1;
  const std::uint64_t starts[] = {0, 250, 4090, UINT64_MAX - 20};
  std::vector<Event> events;
  Round ballot = {2, 1};
  for (std::uint64_t instance = starts[dice.Below(4)]; events.size() < size; instance += stride) {
    const auto emit = [&](const Event& event) {
      events.push_back(event.InInstance(instance).From(dice.Anyone()));
    };
    std::uint64_t value = dice.Below(3);
    Round last = kRoot;
    bool decided = false;
    while (true) {
      const bool observed = dice.OneIn(unknown_odds);
      if (observed) emit(Event::Add(ballot, kUnknownParent, value));
      if (!observed || dice.OneIn(3)) emit(Event::Add(ballot, last, value));
      if (dice.OneIn(10)) emit(Event::Vote({ballot.major, dice.Below(2)}, value));
      const bool deposed = dice.OneIn(election_odds + 1);
      if (!deposed || dice.OneIn(2)) {
        emit(Event::Commit(ballot, dice.Maybe(value)));
        if (dice.OneIn(2)) emit(Event::Apply(kRoot, value));
        if (dice.OneIn(8)) emit(Event::State(kRoot, instance));
        if (dice.OneIn(size + 1)) emit(Event::Snapshot(kRoot, dice.Maybe(instance)));
        decided = true;
      }
      if (!deposed) break;
      last = ballot;
      if (!decided && dice.OneIn(2)) {
        last = kRoot;
        value = dice.Below(3);
      } else if (model == Model::kFastDecree && dice.OneIn(2)) {
        last = kRoot;
      }
      ballot = {ballot.major + 1, dice.Below(3)};
      emit(Event::Lead(ballot));
    }
  }
  return events;
}

// Replicas that report in bursts, each at its own pace, under ballots that may change with every
// instance.
std::vector<Event> DecreeBursts(Dice& dice, std::size_t size) {
  const std::uint64_t starts[] = {0, 250, 4000, UINT64_MAX - 300};
  const std::uint64_t start = starts[dice.Below(4)];
  const std::uint64_t tenure = dice.OneIn(2) ? 1 : 1 + dice.Below(size + 1);
  const std::uint64_t ballots = dice.OneIn(2) ? 3 : UINT64_MAX;
  const std::uint64_t state_stride = dice.OneIn(2) ? 1 : 1 + dice.Below(40);
  const bool all_report = dice.OneIn(2);
  const std::uint64_t count = 1 + size / (all_report ? 10 : 6);

  std::vector<Event> events;
  std::array<std::uint64_t, kReplicas + 1> done = {count};  // By id.
  while (std::ranges::min(done) < count) {
    const SourceId id = dice.Anyone();
    const std::uint64_t end = std::min(count, done[id] + 1 + dice.Below(1 + count / 4));
    for (std::uint64_t& step = done[id]; step < end; ++step) {
      const auto emit = [&](const Event& event) {
        events.push_back(event.InInstance(start + step).From(id));
      };
      const Round ballot = {2 + step / tenure % ballots, 1};
      const std::uint64_t value = step % 3;
      if (all_report || id == 1 + ballot.major % kReplicas) emit(Event::Add(ballot, kRoot, value));
      if (all_report || id == 1) emit(Event::Commit(ballot, dice.Maybe(value)));
      emit(Event::Apply(kRoot, value));
      if (step % state_stride == 0) emit(Event::State(kRoot, step));
    }
  }
  return events;
}

class Historian {
 public:
  Historian(Protocol protocol, std::uint64_t seed)
      : protocol_(protocol),
        is_log_(internal::ModelOf(protocol) == Model::kLog),
        dice_(seed),
        indexed_(protocol == Protocol::kRaft && !dice_.OneIn(3)),
        by_blocks_(protocol == Protocol::kChainedHotStuff && dice_.OneIn(2)) {}

  std::vector<Event> Lawful(std::size_t size) {
    Write(size, dice_.OneIn(3) ? 3 : 1);
    return Finish();
  }

  std::vector<Event> Random(std::size_t size) {
    std::vector<Event> earlier;
    if (dice_.OneIn(8)) {
      size /= 2;
      Write(size, 1);
      Damage();
      earlier = std::exchange(events_, {});
      earlier.push_back(Event::Reset());
    }
    Write(size, dice_.OneIn(3) ? 3 : 1);
    Damage();
    // The other groups go on through the reset.
    std::vector<Event> first;
    for (const Event& event : std::exchange(events_, {})) {
      (!earlier.empty() && event.group != 0 && dice_.OneIn(2) ? first : events_).push_back(event);
    }
    first.insert(first.end(), earlier.begin(), earlier.end());
    events_.insert(events_.begin(), first.begin(), first.end());
    return Finish();
  }

  std::vector<Event> Dense(std::size_t size) {
    // With only some kinds, no rule hides behind those that are easier to break.
    const std::uint64_t kinds = dice_.Below(1 << kInventedKinds) | 1 << dice_.Below(3);
    const auto small = [&] { return Round{1 + dice_.Below(3), dice_.Below(is_log_ ? 4 : 1)}; };
    while (events_.size() < size) {
      const auto kind = static_cast<Kind>(dice_.Below(kInventedKinds));
      const Round round = small();
      Round other = dice_.OneIn(3) ? kRoot : small();
      if (kind == Kind::kAdd && other >= round && !dice_.OneIn(16)) other = kRoot;
      if ((kinds >> static_cast<int>(kind) & 1) == 0 || (kind == Kind::kReset && !dice_.OneIn(4))) {
        continue;
      }
      const Event event = Invent(kind, round, other, dice_.Below(2))
                              .From(dice_.OneIn(4) ? 2 : 1)
                              .InGroup(dice_.OneIn(16) ? 1 : 0)
                              .InInstance(!is_log_ && dice_.OneIn(8) ? 5000 : 0);
      if (internal::WhyInvalid(event, protocol_).empty()) events_.push_back(event);
    }
    return Finish();
  }

 private:
  Event& Any() { return events_[dice_.Below(events_.size())]; }

  std::vector<Event> OneGroup(std::size_t size) {
    if (is_log_ && size >= 24 && dice_.OneIn(2))
      return LogBursts(protocol_, indexed_, dice_, size).Run();
    if (is_log_) return LogCluster(protocol_, indexed_, dice_, size).Run();
    if (size >= 80 && dice_.OneIn(3)) return DecreeBursts(dice_, size);
    return Decrees(internal::ModelOf(protocol_), dice_, size);
  }

  void Write(std::size_t size, std::uint64_t groups) {
    for (std::uint64_t group = 0; group < groups; ++group) {
      std::vector<Event> events = OneGroup(size / groups);
      if (by_blocks_) TurnViewsIntoBlocks(events);
      for (const Event& event : events) events_.push_back(event.InGroup(group));
    }
  }

  // Rounds keep their order, and one in four comes to share its height with the one before.
  static void TurnViewsIntoBlocks(std::vector<Event>& events) {
    if (std::ranges::any_of(events, [](const Event& event) { return event.round.minor != 0; }))
      return;
    const auto block = [](Round view) {
      if (view == kRoot) return view;
      return Round{view.major - (view.major % 4 == 0 ? 1 : 0), 1 + (view.major + 1) % 4};
    };
    for (Event& event : events) {
      event.round = block(event.round);
      if (event.op == Op::kAdd || event.after()) event.parent = block(event.parent);
    }
    GiveBlocksTheirDigests(events);
  }

  static void GiveBlocksTheirDigests(std::vector<Event>& events) {
    for (Event& event : events) {
      if (event.kind() <= Kind::kApply && event.has_value) event.value = event.round.minor;
    }
  }

  void Damage() {
    for (std::uint64_t count = dice_.OneIn(3) ? 0 : 1 + dice_.Below(2); count > 0; --count) {
      dice_.OneIn(2) ? Corrupt() : Intrude();
    }
    if (by_blocks_ && dice_.OneIn(2)) GiveBlocksTheirDigests(events_);
    if (dice_.OneIn(4)) Thin();
    if (dice_.OneIn(4)) StartLate();
    if (dice_.OneIn(6)) DropValues();
    if (dice_.OneIn(2)) Repeat();
    if (dice_.OneIn(2)) Shuffle(dice_.OneIn(3) ? events_.size() : 2 + dice_.Below(20));
  }

  // One event makes its group indexed, so sometimes only a few have the mark.
  std::vector<Event> Finish() {
    const std::uint64_t mark_odds = dice_.OneIn(3) ? 1 + events_.size() / 2 : 1;
    std::uint64_t position = 0;
    for (Event& event : events_) {
      event = event.At(++position);
      if (indexed_ && dice_.OneIn(mark_odds)) event = event.Indexed();
    }
    return std::move(events_);
  }

  // `other` is the parent, `after` or `last`, and `number` the value or the life.
  Event Invent(Kind kind, Round round, Round other, std::uint64_t number) {
    const Round entry = is_log_ ? round : kRoot;
    const bool paired = is_log_ && !dice_.OneIn(3);
    switch (kind) {
      case Kind::kAdd:
        return Event::Add(round, !is_log_ && dice_.OneIn(3) ? kUnknownParent : other,
                          dice_.OneIn(4) ? std::nullopt : Event::Value(number));
      case Kind::kCommit:
        return Event::Commit(round, dice_.Maybe(number));
      case Kind::kApply:
        return paired ? Event::ApplyAfter(round, other, dice_.Maybe(number))
                      : Event::Apply(entry, dice_.Maybe(number));
      case Kind::kBase:
        return Event::Base(round);
      case Kind::kLead:
        return Event::Lead({round.major});
      case Kind::kState:
        return Event::State(entry, number);
      case Kind::kSnapshot:
        return Event::Snapshot(entry, dice_.Maybe(number));
      case Kind::kVote:
        if (protocol_ == Protocol::kTendermint)
          return Event::Vote({round.major, 1 + dice_.Below(2)}, number);
        return paired ? Event::Vote({round.major}, number, other)
                      : Event::Vote({round.major}, number);
      case Kind::kAck:
        return Event::Ack(round, number);
      case Kind::kRestart:
        return Event::Restart(other, number);
      case Kind::kTruncate:
        return Event::Truncate(round);
      case Kind::kQuorum:
        return Event::Quorum(QuorumFor::kCommit, round,
                             {.voters = 4, .heard = 1 + dice_.Below(4), .needs = dice_.Below(3)});
      case Kind::kMembers:
        return Event::Members(round, {3, 4, static_cast<VoterChange::Flaw>(dice_.Below(4) / 3)});
      case Kind::kReply: {
        const std::uint64_t began = dice_.Below(6);
        return dice_.OneIn(8) ? Event::Reply(entry) : Event::Reply(entry, began, began + number);
      }
      case Kind::kReset:
      case Kind::kRetire:
      case Kind::kUnknown:
        break;
    }
    return Event::Reset();
  }

  void InsertAnywhere(const Event& event) {
    const auto place = static_cast<std::ptrdiff_t>(dice_.Below(events_.size() + 1));
    events_.insert(events_.begin() + place, event);
  }

  Round Near(Round round) {
    if (dice_.OneIn(3)) return Any().round;
    (dice_.OneIn(2) ? round.major : round.minor) += dice_.Below(5) - 2;
    return round;
  }

  // Changes one field of one event, or of a copy of it.
  void Corrupt() {
    if (events_.empty()) return;
    Event& original = Any();
    Event event = original;
    const std::uint64_t field = dice_.Below(4);
    if (field == 0) {
      event.value += event.has_value ? 1 : 0;
    } else if (field == 1) {
      event = event.From(dice_.Anyone());
    } else if (field == 2 && (event.op == Op::kAdd || event.op == internal::kPairedOp)) {
      event.parent = dice_.OneIn(3) ? kRoot : Near(event.parent);
    } else if (event.round != kRoot) {
      event.round = Near(event.round);
    }
    if (!internal::WhyInvalid(event, protocol_).empty()) return;
    if (dice_.OneIn(2)) {
      original = event;
    } else {
      InsertAnywhere(event);
    }
  }

  // Adds an event of any kind but a reset, about a round that the history has or nearly has.
  void Intrude() {
    if (events_.empty()) return;
    const Event model = Any();
    const auto kind = static_cast<Kind>(dice_.Below(kInventedKinds));
    if (kind == Kind::kReset) return;
    const Round round = dice_.OneIn(2) ? model.round : Near(model.round);
    const Round other = Near(round);
    const Event event = Invent(kind, round, other, dice_.Below(4))
                            .From(dice_.Anyone())
                            .InGroup(model.group)
                            .InInstance(is_log_ ? 0 : model.instance);
    if (internal::WhyInvalid(event, protocol_).empty()) InsertAnywhere(event);
  }

  void Thin() {
    const std::uint64_t odds = dice_.OneIn(2) ? 5 : events_.size();
    std::erase_if(events_, [&](const Event&) { return dice_.OneIn(odds); });
  }

  // As if the monitor had been attached mid-stream.
  void StartLate() {
    if (events_.empty()) return;
    const auto place = [&](const Event& event) {
      return std::pair(is_log_ ? 0 : event.instance, event.round);
    };
    const Event cut = Any();
    const Event base = Event::Base(dice_.OneIn(4) ? kLastRound : cut.round)
                           .InGroup(cut.group)
                           .InInstance(place(cut).first);
    std::erase_if(events_, [&](const Event& event) {
      return event.group == cut.group && !dice_.OneIn(4) && place(event) <= place(cut);
    });
    events_.insert(events_.begin(), base);
  }

  void DropValues() {
    for (Event& event : events_) {
      if (event.kind() > Kind::kApply || !dice_.OneIn(3)) continue;
      event.has_value = false;
      event.value = 0;
    }
  }

  void Repeat() {
    std::vector<Event> repeated;
    for (std::size_t index = 0; index < events_.size(); ++index) {
      repeated.push_back(events_[index]);
      if (!dice_.OneIn(3)) continue;
      repeated.push_back(events_[index - dice_.Below(std::min<std::size_t>(index + 1, 9))]);
    }
    events_ = std::move(repeated);
  }

  void Shuffle(std::size_t distance) {
    for (std::size_t index = 0; index < events_.size(); ++index) {
      std::swap(events_[index],
                events_[index + dice_.Below(std::min(distance, events_.size() - index))]);
    }
  }

  Protocol protocol_;
  bool is_log_;
  Dice dice_;
  bool indexed_;
  bool by_blocks_;  // Rounds are (height, digest).
  std::vector<Event> events_;
};

}  // namespace

std::vector<Event> LawfulHistory(Protocol protocol, std::uint64_t seed, std::size_t size) {
  return Historian(protocol, seed).Lawful(size);
}

std::vector<Event> RandomHistory(Protocol protocol, std::uint64_t seed, std::size_t size) {
  return Historian(protocol, seed).Random(size);
}

std::vector<Event> DenseHistory(Protocol protocol, std::uint64_t seed, std::size_t size) {
  return Historian(protocol, seed).Dense(size);
}

std::vector<Event> ReplyHistory(Protocol protocol, std::uint64_t seed, std::size_t size) {
  Dice dice(seed);
  const bool is_log = internal::IsLog(protocol);
  // A decree's positions lie in several shards.
  std::vector<Event> events = {Event::Base().InInstance(is_log ? 0 : UINT64_MAX)};
  for (std::uint64_t now = 10; events.size() <= size; now += dice.Below(4)) {
    const std::uint64_t lag = seed % 2 == 0 && dice.OneIn(size) ? 1 + dice.Below(3) : 0;
    const std::uint64_t position = now / 3 - lag;
    const Event reply =
        Event::Reply(is_log ? Round{1, position} : kRoot, now - dice.Below(5), now + dice.Below(5));
    events.push_back(reply.InInstance(is_log ? 0 : position * 1500).From(dice.Anyone()));
  }
  const std::size_t distance = dice.OneIn(3) ? size : 1 + dice.Below(4);
  for (std::size_t index = 1; index < events.size(); ++index) {
    std::swap(events[index], events[index + dice.Below(std::min(distance, events.size() - index))]);
    events[index] = events[index].At(index);
  }
  return events;
}

std::vector<Event> BuriedHistory(Protocol protocol, std::uint64_t seed, std::size_t size) {
  constexpr Round kBase = {4, 4};  // Above every round of a dense history.
  const bool is_log = internal::IsLog(protocol);
  std::vector<Event> events = DenseHistory(protocol, seed, 2 + seed % 4);
  events.push_back(Event::Base(kBase));
  Round parent = kBase;
  for (std::uint64_t step = 1; events.size() < size; ++step) {
    const Round round = {kBase.major + step, protocol == Protocol::kRaft ? kBase.minor + step : 0};
    const std::uint64_t instance = is_log ? 0 : step;
    events.push_back(Event::Add(round, is_log ? parent : kRoot, step).InInstance(instance));
    events.push_back(Event::Commit(round).InInstance(instance));
    parent = round;
  }
  std::uint64_t position = 0;
  for (Event& event : events) event = event.At(++position);
  return events;
}

}  // namespace qtree::test
