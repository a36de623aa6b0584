#include "picture/album.h"

#include <algorithm>

#include "base/text.h"
#include "report/wording.h"

namespace qtree::picture {
namespace {

std::string ShortName(std::string_view name) { return internal::Shortened(name, 64); }

void FocusOn(const Violation& violation, TreeRecord& record) {
  for (const auto& [event, source] : violation.witnesses) record.Focus({event, ShortName(source)});
}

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
  if (trees_.empty()) return;
  for (const Event& event : events) {
    // A base also speaks of the instances below its own.
    auto tree = trees_.lower_bound({event.group, event.op == Op::kBase ? 0 : event.instance});
    for (; tree != trees_.end() && tree->first <= TreeId(event.group, event.instance); ++tree) {
      Record(event, tree->first, tree->second);
    }
  }
}

void Album::Notice(const Violation& violation) {
  if (noticed_.size() < kMaxScenes) {
    noticed_.push_back(violation);
  } else if (trees_.size() >= 2 * kMaxScenes ||
             trees_.contains({violation.group, violation.instance})) {
    return;  // A full report makes room only for a tree's first violation.
  }
  FocusOn(violation, Open(violation));
}

void Album::NoteMissed() {
  missed_ = true;
  for (auto& [id, record] : trees_) record.NoteMissed();
}

std::vector<Scene> Album::Draw(std::span<const Violation> violations,
                               const trace::Locator* locator) {
  violations = violations.first(std::min(violations.size(), kMaxScenes));
  for (const Violation& violation : violations) FocusOn(violation, Open(violation));

  std::vector<Scene> scenes(violations.size());
  for (const auto& [id, record] : trees_) {
    const Forest forest(record);
    const Divergence divergence = FindDivergence(forest);
    for (std::size_t index = 0; index < violations.size(); ++index) {
      const Violation& violation = violations[index];
      if (id != TreeId(violation.group, violation.instance)) continue;
      scenes[index] = MakeScene(violation, forest, divergence, locator);
    }
  }
  return scenes;
}

TreeRecord& Album::Open(const Violation& violation) {
  const auto [tree, is_new] =
      trees_.try_emplace({violation.group, violation.instance}, violation.protocol);
  auto& [id, record] = *tree;
  if (!is_new) return record;
  if (missed_) record.NoteMissed();
  FocusOn(violation, record);
  for (const Event& event : recent_) Record(event, id, record);
  return record;
}

void Album::Record(const Event& event, const TreeId& id, TreeRecord& record) const {
  const auto [group, instance] = id;
  if (event.group != group || event.instance < instance) return;
  if (!internal::WhyInvalid(event, record.protocol()).empty()) return;
  if (event.op == Op::kBase) {
    record.Excuse(event.instance == instance ? event.round : kLastRound);
  } else if (event.instance == instance) {
    const auto name = names_.find(event.source);
    record.Add(event, name != names_.end() ? std::string_view(name->second) : "");
  }
}

}  // namespace qtree::picture
