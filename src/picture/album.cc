#include "picture/album.h"

#include <algorithm>

#include "base/text.h"

namespace qtree::picture {
namespace {

std::string ShortName(std::string_view name) { return internal::Shortened(name, 64); }

}  // namespace

void Album::NameSource(SourceId id, std::string_view name) {
  names_.try_emplace(id, ShortName(name));
}

void Album::Accept(std::span<const Event> events) {
  if (look_back_events_ > 0) {
    // Room is made first, so that a batch of any size is whole when its violations are noticed.
    const std::size_t excess = recent_.size() - std::min(recent_.size(), look_back_events_);
    recent_.erase(recent_.begin(), recent_.begin() + static_cast<std::ptrdiff_t>(excess));
    recent_.insert(recent_.end(), events.begin(), events.end());
    missed_ |= excess > 0;
  }
  if (sheets_.empty()) return;
  const internal::Model model = internal::ModelOf(sheets_.begin()->second.record.protocol());
  for (const Event& event : events) {
    const bool is_wide = internal::SpansInstances(event) && event.kind() != Kind::kReply;
    const std::uint64_t instance = internal::InstanceOf(event, model);
    const TreeId last = {event.group, is_wide ? UINT64_MAX : instance};
    for (auto sheet = sheets_.lower_bound({event.group, is_wide ? 0 : instance});
         sheet != sheets_.end() && sheet->first <= last; ++sheet) {
      Record(event, sheet->first, sheet->second);
    }
  }
}

void Album::Notice(const Violation& violation) {
  if (noticed_.size() < kMaxScenes) {
    noticed_.push_back(violation);
  } else if (sheets_.size() >= 2 * kMaxScenes || Find(violation) != sheets_.end()) {
    return;  // A full report makes room only for a tree's first violation.
  }
  Open(violation);
}

void Album::Recall(const Violation& violation) {
  if (noticed_.size() == kMaxScenes) return;
  noticed_.push_back(violation);
  Open(violation).last_position = violation.position;
}

void Album::NoteMissed() {
  missed_ = true;
  for (auto& [id, sheet] : sheets_) sheet.record.NoteMissed();
}

void Album::LearnTexts(const formats::TextPages& pages) {
  std::set<std::uint64_t> values;
  for (const auto& [id, sheet] : sheets_) {
    for (const auto& [round, segment] : sheet.record.segments()) {
      for (const Witness& fact : segment.facts) values.insert(fact.event.value);
    }
  }
  pages.ForEach([&](std::uint64_t digest, std::string_view text) {
    if (values.contains(digest)) texts_.try_emplace(digest, text);
  });
}

std::vector<Scene> Album::Draw(std::span<const Incident> incidents, const trace::Locator* locator,
                               const internal::SystemWords& words) {
  incidents = incidents.first(std::min(incidents.size(), kMaxScenes));
  // The incidents that a long run lists take turns, so what is opened or pinned for them must go.
  Sheets noticed_sheets = sheets_;
  internal::ValueTexts texts = texts_;
  std::map<const Sheet*, std::vector<std::size_t>> by_sheet;
  for (std::size_t index = 0; index < incidents.size(); ++index) {
    const Violation& violation = incidents[index].first;
    texts.insert(violation.value_texts.begin(), violation.value_texts.end());
    Sheet& sheet = Open(violation);
    for (const auto& [event, source] : violation.witnesses) {
      sheet.record.Pin({event, ShortName(source)});
    }
    by_sheet[&sheet].push_back(index);
  }

  std::vector<Scene> scenes(incidents.size());
  for (const auto& [sheet, indices] : by_sheet) {
    const Forest forest(sheet->record);
    const Divergence divergence = FindDivergence(forest);
    for (const std::size_t index : indices) {
      scenes[index] = MakeScene(incidents[index], forest, divergence, texts, locator, words);
    }
  }
  sheets_ = std::move(noticed_sheets);
  return scenes;
}

Album::Sheets::iterator Album::Find(const Violation& violation) {
  const auto [first, end] = sheets_.equal_range({violation.group, violation.instance});
  const auto found = std::find_if(first, end, [&](const Sheets::value_type& entry) {
    return entry.second.first_position <= violation.position &&
           violation.position <= entry.second.last_position;
  });
  return found != end ? found : sheets_.end();
}

Album::Sheet& Album::Open(const Violation& violation) {
  auto entry = Find(violation);
  const bool is_new = entry == sheets_.end();
  if (is_new) {
    entry = sheets_.emplace(TreeId(violation.group, violation.instance),
                            Sheet{TreeRecord(violation.protocol)});
  }
  auto& [id, sheet] = *entry;
  sheet.violations.insert(violation.position);
  for (const Witness& witness : violation.witnesses) sheet.record.Focus(witness.event);
  if (!is_new) return sheet;

  if (missed_) sheet.record.NoteMissed();
  // A reset may lie in the gap. A group that has one proves nothing by an absence.
  if (missed_ && violation.proven && !recent_.empty() &&
      violation.position < recent_.front().position) {
    sheet.last_position = violation.position;
  }
  for (const Event& event : recent_) Record(event, id, sheet);
  return sheet;
}

void Album::Record(const Event& event, const TreeId& id, Sheet& sheet) {
  TreeRecord& record = sheet.record;
  const Protocol protocol = record.protocol();
  if (event.group != id.first || sheet.last_position != UINT64_MAX) return;
  if (!internal::WhyInvalid(event, protocol).empty() || internal::IsRetire(event)) return;
  const Kind kind = event.kind();
  if (kind == Kind::kReset) return Reset(event.position, id, sheet);

  const std::uint64_t instance = internal::InstanceOf(event, internal::ModelOf(protocol));
  if ((kind == Kind::kBase || kind == Kind::kSnapshot) && instance >= id.second) {
    const bool has_round = instance == id.second && (kind == Kind::kBase || IsLog(protocol));
    record.Excuse(has_round ? event.round : kLastRound);
  }
  if (instance != id.second) return;
  const auto name = names_.find(event.source);
  record.Add(event, name != names_.end() ? std::string_view(name->second) : "");
}

// Only a history with a violation is kept, so sheets never outnumber violations.
void Album::Reset(std::uint64_t position, const TreeId& id, Sheet& sheet) {
  const auto later = sheet.violations.upper_bound(position);
  if (later == sheet.violations.end()) {
    sheet.last_position = position;
    return;
  }
  if (later != sheet.violations.begin()) {
    sheets_.emplace(id, Sheet{sheet.record, {}, sheet.first_position, position});
    sheet.violations.erase(sheet.violations.begin(), later);
  }
  sheet.first_position = position;
  sheet.record.Restart();
}

}  // namespace qtree::picture
