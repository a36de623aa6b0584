#include "base/trace_lines.h"

#include <array>
#include <charconv>
#include <utility>

#include "base/model.h"
#include "base/text.h"

namespace qtree::internal {
namespace {

void AppendNumber(std::string& out, std::string_view before, std::uint64_t number) {
  std::array<char, 20> digits;
  out += before;
  out.append(digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr);
}

void AppendRound(std::string& out, std::string_view before, Round round) {
  out += before;
  AppendNumber(out, "[", round.major);
  AppendNumber(out, ",", round.minor);
  out += ']';
}

void AppendValue(std::string& out, std::uint64_t digest, const ValueTexts& texts) {
  out += R"(,"value":)";
  const auto text = texts.find(digest);
  if (text == texts.end()) return AppendNumber(out, "", digest);
  AppendJsonString(out, text->second);
}

// An event keeps no names, so a quorum and a change of members are written as sums.
void AppendDetails(std::string& out, const Event& event) {
  if (event.kind() == Kind::kQuorum) {
    const QuorumCount count = event.count();
    AppendJsonString(out.append(R"(,"for":)"), Name(event.quorum_for()));
    AppendNumber(out, R"(,"voters":)", count.voters);
    AppendNumber(out, R"(,"heard":)", count.heard);
    if (count.needs != 0) AppendNumber(out, R"(,"needs":)", count.needs);
    if (count.outgoing) out += R"(,"of_outgoing":true)";
  } else if (event.kind() == Kind::kMembers) {
    const VoterChange change = event.change();
    AppendNumber(out, R"(,"from":)", change.voters_before);
    AppendNumber(out, R"(,"to":)", change.voters_after);
    AppendJsonString(out.append(R"(,"flaw":)"), Name(change.flaw));
  } else if (event.kind() == Kind::kReply && event.has_value) {
    AppendNumber(out, R"(,"began":)", event.began());
    AppendNumber(out, R"(,"ended":)", event.ended());
    if (IsOrderOnly(event)) out += R"(,"order_only":true)";
  } else if (IsOfEveryGroup(event)) {
    out += R"(,"every_group":true)";
  }
}

}  // namespace

void AppendEventFields(std::string& out, const Event& event, std::string_view source,
                       Protocol protocol, const ValueTexts& texts) {
  const Kind kind = event.kind();
  const std::uint64_t instance = InstanceOf(event, ModelOf(protocol));
  const Shape shape = ShapeOf(kind, protocol);
  const auto uses = [&](TraceFields::Field field) { return (shape.used() & field) != 0; };
  const bool whole_instance = kind == Kind::kBase && event.round == kLastRound;

  out.append(R"("op":")").append(Name(kind)) += '"';
  if (!source.empty()) AppendJsonString(out.append(R"(,"source":)"), source);
  if (event.group != 0) AppendNumber(out, R"(,"group":)", event.group);
  if (instance != 0 || whole_instance) AppendNumber(out, R"(,"instance":)", instance);
  if (uses(TraceFields::kRound) && !whole_instance) AppendRound(out, R"(,"round":)", event.round);
  if (uses(TraceFields::kParent) && event.parent == kUnknownParent) {
    out += R"(,"parent":"unknown")";
  } else if (uses(TraceFields::kParent)) {
    AppendRound(out, R"(,"parent":)", event.parent);
  }
  if (const auto after = event.after()) AppendRound(out, R"(,"after":)", *after);
  if (uses(TraceFields::kValue) && event.has_value) {
    AppendValue(out, event.value, texts);
  } else if ((shape.needed & TraceFields::kValue) != 0) {
    out += R"(,"value":null)";
  }
  if (const auto last = event.last()) AppendRound(out, R"(,"last":)", *last);
  if (uses(TraceFields::kLife)) AppendNumber(out, R"(,"life":)", event.life());
  AppendDetails(out, event);
}

TraceLines::TraceLines(std::string& out, Protocol protocol, bool all_indexed)
    : out_(out), protocol_(protocol), all_indexed_(all_indexed) {
  if (all_indexed) UseVersion(kIndexedVersion);
}

void TraceLines::Add(const Event& event, std::string_view source, const ValueTexts& texts) {
  if (!WhyInvalid(event, protocol_).empty()) return NoteLost(1);
  UseVersion(VersionFor(event));
  out_ += '{';
  AppendEventFields(out_, event, source, protocol_, texts);
  out_ += "}\n";
}

void TraceLines::NoteLost(std::uint64_t events) {
  if (events == 0) return;
  BeginNote();
  AppendNumber(out_, R"(,"lost":)", events);
  out_ += "}\n";
}

void TraceLines::MarkPartial() {
  if (std::exchange(partial_, true)) return;
  BeginNote();
  out_ += ",\"partial\":true}\n";
}

void TraceLines::EnsureHeader() {
  if (version_ == 0) UseVersion(1);
}

// One marked event makes its whole group indexed, so the group's others need no header of their
// own.
int TraceLines::VersionFor(const Event& event) {
  constexpr std::size_t kMaxIndexedGroups = std::size_t{1} << 17;
  if (all_indexed_) return kIndexedVersion;
  const bool marked = protocol_ == Protocol::kRaft && event.indexed();
  const bool known = indexed_groups_.contains(event.group);
  if (event.kind() == Kind::kReset) {
    indexed_groups_.erase(event.group);
  } else if (marked && !known && indexed_groups_.size() < kMaxIndexedGroups) {
    indexed_groups_.insert(event.group);
  }
  return marked || known ? kIndexedVersion : 1;
}

void TraceLines::UseVersion(int version) {
  if (std::exchange(version_, version) == version) return;
  AppendNumber(out_, R"({"qtree":)", version);
  out_.append(R"(,"protocol":")").append(Name(protocol_)) += "\"}\n";
}

void TraceLines::BeginNote() {
  EnsureHeader();
  AppendNumber(out_, R"({"qtree":)", version_);
}

}  // namespace qtree::internal
