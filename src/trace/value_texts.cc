#include "trace/value_texts.h"

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "formats/event_parts.h"
#include "report/wording.h"

namespace qtree::trace {
namespace {

// By digest.
using WantedTexts = absl::flat_hash_map<std::uint64_t, std::optional<std::string>>;

// A small number is the user's own.
bool MayHideText(const Event& event) {
  return formats::HasDigest(event) && event.value > UINT32_MAX;
}

void FindTexts(const formats::TextPages& pages, WantedTexts& wanted) {
  pages.ForEach([&wanted](std::uint64_t digest, std::string_view text) {
    if (const auto entry = wanted.find(digest); entry != wanted.end()) entry->second = text;
  });
}

// Picks up the texts of the events at some positions.
class TextSearch final : public internal::EventSink {
 public:
  TextSearch(absl::flat_hash_set<std::uint64_t> positions, WantedTexts& wanted)
      : positions_(std::move(positions)), wanted_(wanted) {}

  void Run(ReadOptions read) {
    read.texts = &pages_;
    read.should_stop = [this] { return positions_.empty(); };
    try {
      ReadTraces(read, *this);
    } catch (const io::InputError&) {
      return;  // A file has changed since it was checked. The digests will do.
    }
  }

  void Start(Protocol /*protocol*/) override {}
  SourceId Source(std::string_view /*name*/) override { return 1; }
  void Accept(std::span<const Event> events) override {
    std::size_t found = 0;
    for (const Event& event : events) found += positions_.erase(std::uint64_t{event.position});
    if (found > 0) FindTexts(pages_, wanted_);
    if (pages_.full()) pages_.Turn(/*keep=*/false);
  }
  void NoteLost(std::uint64_t /*events*/) override {}
  void MarkPartial() override {}
  void Warn(std::string_view /*message*/) override {}

 private:
  absl::flat_hash_set<std::uint64_t> positions_;
  WantedTexts& wanted_;
  formats::TextPages pages_{0};
};

}  // namespace

void ShowValueTexts(Report& report, const formats::TextPages& pages, const ReadOptions& read,
                    const internal::SystemWords& words) {
  std::vector<Violation*> violations;
  violations.reserve(report.violations.size() + report.incidents.size());
  for (Violation& violation : report.violations) violations.push_back(&violation);
  for (Incident& incident : report.incidents) violations.push_back(&incident.first);
  const auto for_each_value = [&violations](const auto& visit) {
    for (Violation* violation : violations) {
      for (const Witness& witness : violation->witnesses) {
        if (MayHideText(witness.event)) visit(*violation, witness.event);
      }
    }
  };

  WantedTexts wanted;
  for_each_value([&](Violation&, const Event& event) { wanted.try_emplace(event.value); });
  if (wanted.empty()) return;
  FindTexts(pages, wanted);

  absl::flat_hash_set<std::uint64_t> positions;
  for_each_value([&](Violation&, const Event& event) {
    if (!wanted[event.value] && event.position != 0)
      positions.insert(std::uint64_t{event.position});
  });
  if (!positions.empty() && pages.dropped_any() && AreRegularFiles(read.paths)) {
    TextSearch(std::move(positions), wanted).Run(read);
  }

  for_each_value([&](Violation& violation, const Event& event) {
    if (const auto& text = wanted[event.value]) violation.value_texts[event.value] = *text;
  });
  for (Violation* violation : violations) violation->message = internal::Summary(*violation, words);
}

}  // namespace qtree::trace
