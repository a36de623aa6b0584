// What comes back: violations with their witnesses, counters and a verdict.
//
//   for (const qtree::Violation& violation : report.violations) Log(qtree::Explain(violation));

#ifndef QTREE_REPORT_H_
#define QTREE_REPORT_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "qtree/event.h"

namespace qtree {
namespace internal {
struct Harm;
}  // namespace internal

// Later releases may add to this.
enum class Rule : std::uint8_t {
  kDuplicateRound,
  kCommitWithoutAdd,
  kBadParent,
  kValueChanged,
  kSkippedCommit,
  kWrongValue,
  kApplyUncommitted,
  kTwoLeaders,
  kStateDiverged,
  kLogDiverged,
  kApplyGap,
  kDoubleVote,
  kForgotAck,
  kTruncatedCommit,
  kShortQuorum,
  kUnsafeChange,
  kStaleReply,
  kBrokeLock,
};

enum class Verdict : std::uint8_t { kSafe, kViolated, kInconclusive };

// A verdict speaks of the whole run, and this of now.
enum class Standing : std::uint8_t {
  kWatching,
  kImpaired,  // A fork could be missed.
  kAlarm,     // An incident has not been resolved.
};

std::string_view Name(Rule rule) noexcept;          // "skipped-commit"
std::string_view Name(Verdict verdict) noexcept;    // "violated"
std::string_view Name(Standing standing) noexcept;  // "watching"

// A reported event that shows a violation. One rebuilt from folded history has no value, source
// or position.
struct Witness {
  Event event;
  std::string source;
};

struct Violation {
  Protocol protocol = Protocol::kPaxos;
  Rule rule = Rule::kDuplicateRound;
  std::uint64_t group = 0;
  std::uint64_t instance = 0;
  // Of the event at which the violation was found; see Event::At.
  std::uint64_t position = 0;
  // False when the violation rests on an event that a complete input lacks.
  bool proven = true;
  // One line, in the protocol's own words.
  std::string message;
  std::vector<Witness> witnesses;
  // The replica that this violation convicts, or empty.
  std::string at_fault = {};
  // The witnesses' values as the user wrote them, by digest, where the input still had them.
  std::map<std::uint64_t, std::string> value_texts = {};
  // A bit for each witness that is a follower's commit: another replica is known to have led its
  // term.
  unsigned followers = 0;
  // These two are those of its incident, as far as that is known yet.
  std::vector<std::string> culprits = {};
  bool forked = false;
  std::string incident = {};  // Its id, in a running monitor.
};

// Violations that share a cause, such as a fork and all that follows from it.
struct Incident {
  Violation first;
  std::map<Rule, std::uint64_t> violations_by_rule;
  std::uint64_t violations = 0;      // Including the first.
  std::vector<std::string> sources;  // The replicas among their witnesses, sorted. At most 16.
  // The replicas that it convicts, sorted. At most 256.
  std::vector<std::string> culprits = {};
  // Two histories conflict. False where a replica only broke a promise, as with one double vote.
  bool forked = false;

  // Only a running monitor gives these. When two incidents become one, it goes by the id of the
  // older, and Monitor::Resolve takes either.
  std::string id = {};
  std::optional<std::chrono::sys_seconds> began = {};
  std::optional<std::chrono::sys_seconds> resolved = {};
  std::string comment = {};  // Of whoever resolved it.

  // Two events which show that replicas have already diverged. Empty if that has not been seen.
  std::vector<Witness> divergence = {};
  std::shared_ptr<const internal::Harm> harm = nullptr;  // For Explain and ReportAsJson.
};

// Several lines for someone who was just paged: who did what, why it is unsafe, and the usual
// causes. `locate` may turn a witness's position into text such as "run.jsonl:5".
std::string Explain(const Violation& violation,
                    const std::function<std::string(std::uint64_t position)>& locate = {});
// The same for its first violation, with a count of the rest.
std::string Explain(const Incident& incident,
                    const std::function<std::string(std::uint64_t position)>& locate = {});

struct Counters {
  std::uint64_t events = 0;      // Seen by the checker.
  std::uint64_t lost = 0;        // Dropped before the checker saw them.
  std::uint64_t invalid = 0;     // Meaningless under the protocol, such as an add of round 0.
  std::uint64_t unchecked = 0;   // Not checked fully, for lack of memory or because of a reset.
  std::uint64_t unresolved = 0;  // Open obligations: events waiting for an add or a commit.
  std::uint64_t oldest_unresolved_seconds = 0;
  std::uint64_t violations = 0;  // Found, whether listed or not.
  std::map<Rule, std::uint64_t> violations_by_rule;
  std::uint64_t callbacks_failed = 0;  // The callback threw, or was too far behind to be called.
  std::size_t memory_bytes = 0;        // In use, of Options::memory_bytes.
  std::uint64_t incidents = 0;         // Two become one when a later violation links them.
  std::uint64_t open_incidents = 0;    // Those that have not been resolved.
};

// What a verdict is about. Invalid events are left out.
struct Coverage {
  std::map<Kind, std::uint64_t> events_by_kind;
  std::uint64_t sources = 0;
  std::uint64_t groups = 0;
};

// An event whose obligation is open.
struct Waiting {
  Witness witness;
  std::string needs;  // What would close it, such as "the add of term 2 index 7".
};

// A reason why a verdict says less than it seems to, or why a fork could be missed.
struct Notice {
  std::string kind;  // Such as "no-commits".
  std::string message;
};

// Another monitor, whose bulletins about one group have been received.
struct Peer {
  std::string name;  // Of the first source that reported to it on that group.
  std::uint64_t group = 0;
  std::uint64_t seconds_since_heard = 0;
  bool resets_differ = false;  // Then nothing is compared.
  // The highest entry of a log, or the highest instance, whose value was found to be the same.
  std::optional<Round> compared_round = {};
  std::optional<std::uint64_t> compared_instance = {};
};

struct Report {
  Verdict verdict = Verdict::kInconclusive;
  Counters counters;
  // By position, then in the order found. At most Options::max_violations.
  std::vector<Violation> violations;
  // Why the first invalid event was refused; empty if none was.
  std::string first_invalid;
  // By the position of their first violations. At most Options::max_violations: the earliest, or
  // in a running monitor the open and the newest.
  std::vector<Incident> incidents = {};
  Coverage coverage = {};
  std::vector<Waiting> waiting = {};  // The oldest, up to ten.
  std::vector<Notice> notices = {};
  Protocol protocol = Protocol::kPaxos;
  bool partial = true;           // False once a complete input has ended: see Options::complete.
  std::vector<Peer> peers = {};  // By name and group. At most 256 names, with 16 groups each.
  // Only a Monitor has one, until it is finished.
  std::optional<Standing> standing = {};
  std::vector<Notice> reasons = {};  // Why a fork could be missed now, during an alarm too.
};

// For a host's own endpoints: the line that `qtree check --format json` prints, and the counters
// as Prometheus text, under the names that `qtree monitor` gives them.
std::string ReportAsJson(const Report& report);
std::string ReportAsPrometheus(const Report& report);

}  // namespace qtree

#endif  // QTREE_REPORT_H_
