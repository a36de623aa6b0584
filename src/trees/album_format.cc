// An album's trees as bytes: a version, and then varints.

#include <bit>

#include "base/wire.h"
#include "qtree/internal/event_layout.h"
#include "trees/album.h"

namespace qtree::trees {
namespace {

using wire::GetAtMost;
using wire::GetVarint;
using wire::PutVarints;

constexpr std::uint64_t kAlbumVersion = 1;

void PutRound(std::string& out, Round round) { PutVarints(out, round.major, round.minor); }
Round GetRound(std::string_view& in) { return {GetVarint(in), GetVarint(in)}; }

void PutEvents(std::string& out, std::span<const Event> events) {
  PutVarints(out, events.size());
  for (const Event& event : events) {
    for (const std::uint64_t word : std::bit_cast<internal::EventWords>(event))
      PutVarints(out, word);
  }
}

std::vector<Event> GetEvents(std::string_view& in) {
  std::vector<Event> events;
  for (std::uint64_t left = GetVarint(in); left > 0; --left) {
    internal::EventWords words;
    for (std::uint64_t& word : words) word = GetVarint(in);
    events.push_back(std::bit_cast<Event>(words));
  }
  return events;
}

}  // namespace

void TreeRecord::Recite(std::string& out) const {
  PutRound(out, base_);
  PutVarints(out, folded_, trimmed_, missed_, segments_.size());
  for (const auto& [first, segment] : segments_) {
    PutRound(out, first);
    PutRound(out, segment.last);
    PutRound(out, segment.parent.value_or(kUnknownParent));
    PutEvents(out, segment.facts);
  }
  PutEvents(out, latest_);
}

void TreeRecord::Recall(std::string_view& in) {
  base_ = GetRound(in);
  for (bool* flag : {&folded_, &trimmed_, &missed_}) *flag = GetAtMost(in, 1) != 0;
  for (std::uint64_t left = GetVarint(in); left > 0; --left) {
    const Round first = GetRound(in);
    Segment segment = {.last = GetRound(in)};
    if (const Round parent = GetRound(in); parent != kUnknownParent) segment.parent = parent;
    segment.facts = GetEvents(in);
    if (segment.last < first || (!segments_.empty() && first <= segments_.rbegin()->second.last))
      throw wire::Damaged("the rounds of a tree are out of order");
    segments_.emplace(first, std::move(segment));
  }
  latest_ = GetEvents(in);
}

std::string Album::Recite() const {
  std::string out;
  PutVarints(out, kAlbumVersion, sheets_.size());
  for (const auto& [id, sheet] : sheets_) {
    PutVarints(out, id.first, id.second, sheet.first_position, sheet.last_position,
               sheet.violations.size());
    for (const auto& [position, witnesses] : sheet.violations) {
      PutVarints(out, position);
      PutEvents(out, witnesses);
    }
    sheet.record.Recite(out);
  }
  return out;
}

void Album::Recall(std::string_view bytes, Protocol protocol) {
  if (GetVarint(bytes) != kAlbumVersion) throw wire::Damaged("its trees are of a later release");
  Sheets sheets;
  for (std::uint64_t left = GetAtMost(bytes, kMaxViolations); left > 0; --left) {
    const TreeId id = {GetVarint(bytes), GetVarint(bytes)};
    Sheet sheet = {.record = TreeRecord(protocol),
                   .first_position = GetVarint(bytes),
                   .last_position = GetVarint(bytes)};
    for (std::uint64_t count = GetAtMost(bytes, kMaxViolations); count > 0; --count) {
      const std::uint64_t position = GetVarint(bytes);
      sheet.violations[position] = GetEvents(bytes);
    }
    if (sheet.violations.empty()) throw wire::Damaged("a tree has no violation");
    sheet.record.Recall(bytes);
    sheet.Refocus();
    sheets.emplace(id, std::move(sheet));
  }
  sheets_ = std::move(sheets);
  ++notices_;
  ListFollowed();
}

}  // namespace qtree::trees
