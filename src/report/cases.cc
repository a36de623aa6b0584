#include "report/cases.h"

#include <algorithm>
#include <charconv>
#include <span>

#include "base/concat.h"

namespace qtree::internal {
namespace {

// An add, a commit or a state is the same whoever reports it. A commit may lose its value in
// storage, which only `wrong-value` depends on.
std::uint32_t HashOfWitness(const Event& event, Rule rule) {
  const bool is_own = event.op > Op::kCommit && event.op != Op::kState;
  const bool has_value = event.op != Op::kCommit || rule == Rule::kWrongValue;
  Event bare = event.From(is_own ? event.source : 0).At(0);
  if (!has_value) {
    bare.has_value = false;
    bare.value = 0;
  }
  return static_cast<std::uint32_t>(Digest(std::as_bytes(std::span(&bare, 1))));
}

void NoteWitness(std::vector<std::uint32_t>& hashes, std::uint32_t hash) {
  if (hashes.size() < Case::kMaxWitnesses && std::ranges::count(hashes, hash) == 0)
    hashes.push_back(hash);
}

}  // namespace

std::optional<IncidentId> IncidentId::Parse(std::string_view text) {
  IncidentId id;
  const char* next = text.data();
  const char* const end = next + text.size();
  const auto take = [&](auto& number) {
    next = std::from_chars(next, end, number).ptr;
    if (next != end) ++next;
  };
  take(id.group);
  take(id.earlier);
  take(id.round.major);
  take(id.round.minor);
  return id.Text() == text ? std::optional(id) : std::nullopt;
}

std::string IncidentId::Text() const {
  return Concat(group, "-", earlier, "-", round.major, "-", round.minor);
}

void Case::Note(const Finding& finding) {
  for (const Event& event : finding.witnesses.all())
    NoteWitness(witnesses, HashOfWitness(event, finding.rule));
}

void Case::Note(const Case& other) {
  for (const std::uint32_t hash : other.witnesses) NoteWitness(witnesses, hash);
}

bool Case::Knows(const Finding& finding) const {
  return std::ranges::all_of(finding.witnesses.all(), [&](const Event& event) {
    return std::ranges::count(witnesses, HashOfWitness(event, finding.rule)) != 0;
  });
}

}  // namespace qtree::internal
