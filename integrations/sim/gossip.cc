#include "sim/gossip.h"

#include <algorithm>
#include <iterator>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/model.h"
#include "bulletin/format.h"
#include "qtree/checker.h"
#include "sim/random.h"
#include "sim/tap.h"

namespace qtree::sim {
namespace {

constexpr int kMishapPercent = 20;  // Each of being lost, late and repeated.
constexpr int kExchangesAfterHealing = 3;
constexpr int kMaxExchanges = 24;  // For a divergence that those have not shown.

class Gossip {
 public:
  Gossip(Protocol protocol, const Execution& execution, Monitors monitors)
      : protocol_(protocol),
        execution_(execution),
        is_embedded_(monitors == Monitors::kEmbedded),
        random_(Mix(execution.seed, 1)),
        interval_(random_.OneOf({100, 400, 800, 800})) {}

  Watch Run() &&;

 private:
  struct Post {
    std::optional<Checker> checker;
    SourceId source = 0;
    std::optional<Event> base;  // Of all that the replica has reported.
    Time next_turn = 0;
    std::multimap<Time, std::string> inbox;  // By when they arrive.
    std::vector<bulletin::Note> seen;        // All that this checker has checked or been told.
  };

  void Start(NodeId node, Post& post);
  void CheckUpTo(std::size_t end);
  void Show(const Event& event);
  void Pass(const Moment& moment);
  void Exchange();
  void Send(const std::string& bulletin, Time now, Post& to);
  static void ReadInbox(Post& post, Time now);
  bool HaveSurvivorsSeenBothSides() const;

  const Protocol protocol_;
  const Execution& execution_;
  const bool is_embedded_;
  Random random_;
  const Time interval_;
  std::map<NodeId, Post> posts_;
  std::size_t checked_ = 0;
  Watch watch_;
};

Watch Gossip::Run() && {
  for (const NodeId node : execution_.correct) {
    Start(node, posts_[node]);
    posts_[node].next_turn = random_.Below(interval_);
  }
  for (const Moment& moment : execution_.moments) Pass(moment);
  CheckUpTo(execution_.events.size());

  int exchanges = 0;
  for (; exchanges < kExchangesAfterHealing; ++exchanges) Exchange();
  for (; exchanges < kMaxExchanges && execution_.divergence && !watch_.alarm; ++exchanges)
    Exchange();
  watch_.was_slow = watch_.alarm && exchanges > kExchangesAfterHealing;
  watch_.lost_the_proof = execution_.divergence && !watch_.alarm && !HaveSurvivorsSeenBothSides();
  for (auto& [node, post] : posts_) watch_.reports.push_back(post.checker->Finish());
  return std::move(watch_);
}

void Gossip::Start(NodeId node, Post& post) {
  if (post.checker && post.checker->counters().violations > 0 && !watch_.lost_alarm)
    watch_.lost_alarm = post.checker->Current();
  const auto note_alarm = [this](const Violation& violation) {
    if (!watch_.alarm) watch_.alarm = {violation.rule, checked_};
  };
  post.checker.emplace(
      Options{.protocol = protocol_, .on_violation = note_alarm, .max_violations = 0});
  post.source = post.checker->Source(SourceName(node + 1));
  post.seen.clear();
  if (post.base) post.checker->Check(post.base->From(post.source));
}

void Gossip::CheckUpTo(std::size_t end) {
  for (; checked_ < end; ++checked_) Show(execution_.events[checked_]);
}

void Gossip::Show(const Event& event) {
  for (auto& [node, post] : posts_) {
    // A late monitor's base has no source.
    if (event.source != 0 && event.source != static_cast<SourceId>(node + 1)) continue;
    post.checker->Check(event.From(event.source == 0 ? 0 : post.source));
    post.seen.push_back({event, event.source == 0 ? "" : SourceName(event.source)});
    RaiseBase(post.base, event, internal::IsLog(protocol_));
  }
}

void Gossip::Pass(const Moment& moment) {
  CheckUpTo(moment.events_before);
  for (auto& [from, sender] : posts_) {
    if (is_embedded_ && moment.crashed == from) Start(from, sender);
    if (moment.time < sender.next_turn || (is_embedded_ && !moment.is_up[from])) continue;
    sender.next_turn = moment.time + interval_;
    ReadInbox(sender, moment.time);
    const std::string bulletin = sender.checker->Bulletin(execution_.seed);
    for (auto& [to, post] : posts_) {
      if (to != from && moment.reaches[from][to]) Send(bulletin, moment.time, post);
    }
  }
  if (!is_embedded_) return;
  for (const Event& event : moment.recounted) Show(event);
}

void Gossip::Exchange() {
  for (auto& [from, sender] : posts_) {
    const std::string bulletin = sender.checker->Bulletin(execution_.seed);
    for (auto& [to, post] : posts_) {
      if (to != from) post.inbox.emplace(kRunEnds, bulletin);
    }
  }
  for (auto& [node, post] : posts_) ReadInbox(post, 2 * kRunEnds);  // With all that was late.
}

void Gossip::Send(const std::string& bulletin, Time now, Post& to) {
  if (random_.Percent(kMishapPercent)) return;
  for (int copies = random_.Percent(kMishapPercent) ? 2 : 1; copies > 0; --copies) {
    const Time delay = random_.Percent(kMishapPercent) ? random_.Below(kRunEnds) : 0;
    to.inbox.emplace(now + delay, bulletin);
  }
}

void Gossip::ReadInbox(Post& post, Time now) {
  std::string arrived;
  while (!post.inbox.empty() && post.inbox.begin()->first <= now)
    arrived += post.inbox.extract(post.inbox.begin()).mapped();
  if (!arrived.empty() && !post.checker->Receive(arrived))
    throw std::logic_error("a simulated monitor refused a peer's bulletin");
  for (std::string_view left = arrived; !left.empty();)
    std::ranges::move(bulletin::Read(left).notes, std::back_inserter(post.seen));
}

// One monitor that had all that they have had could do no better.
bool Gossip::HaveSurvivorsSeenBothSides() const {
  Checker pooled({.protocol = protocol_});
  for (const auto& [node, post] : posts_) {
    for (const auto& note : post.seen)
      pooled.Check(note.event.From(note.source.empty() ? 0 : pooled.Source(note.source)));
  }
  // A replica that breaks a promise shows neither side of a divergence.
  return std::ranges::any_of(pooled.Finish().counters.violations_by_rule, [](const auto& each) {
    return each.first != Rule::kDoubleVote && each.first != Rule::kForgotAck;
  });
}

}  // namespace

Watch WatchApart(Protocol protocol, const Execution& execution, Monitors monitors) {
  return Gossip(protocol, execution, monitors).Run();
}

}  // namespace qtree::sim
