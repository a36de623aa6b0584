// One incident as it is drawn: a few rounds around its first violation, in words, with the rest
// folded away. The text here is not yet escaped. For prose, see markup.h.

#ifndef QTREE_PICTURE_SCENE_H_
#define QTREE_PICTURE_SCENE_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "report/harm_wording.h"
#include "trace/locator.h"
#include "trees/album.h"

namespace qtree::picture {

enum class Glyph : std::uint8_t {
  kRoot,  // Or a round that a base covers.
  kCommitted,
  kTrunk,
  kAdded,
  kGhost,
  kMissing,  // A round that is named, and whose add is not at hand.
  kFold,     // Several rounds.
  kNote,  // No round: a term's leaders or votes, a quorum, or what an instance's replicas applied.
};

// The line that leads to a row.
enum class Stroke : std::uint8_t { kTrunk, kAdded, kGhost };

// "n1 committed term 2 index 2", at "run.jsonl:5".
struct Statement {
  std::string prose;
  std::string place;  // Empty if unknown.
};

struct Row {
  Glyph glyph = Glyph::kNote;
  Stroke stroke = Stroke::kAdded;
  std::string title = {};   // "term 2 index 2"
  std::string status = {};  // "committed"
  std::string detail = {};  // Prose: "value 100, applied by n1"
  std::vector<Statement> witnesses = {};
  std::optional<std::size_t> parent = {};        // An earlier row.
  std::optional<std::size_t> later_parent = {};  // This row or a later one: a bad parent.
  bool edge_at_fault = false;
  std::optional<std::size_t> branch = {};  // Of the incident's fork.
};

struct Scene {
  Incident incident;
  std::string summary;                 // Prose: its first violation.
  std::string numbering;               // A sentence on how its rounds are counted, or empty.
  std::string tree;                    // "group 0, instance 7"
  std::string place;                   // Where it was found; empty if unknown.
  std::vector<Row> rows;               // In order of round.
  std::vector<std::string> omissions;  // Sentences on what the drawing lacks.
  std::vector<Statement> divergence;
  internal::ForkText fork;
};

// The report's foremost incidents, in that order. `locator` may be null.
std::vector<Scene> Draw(const trees::Album& album, const Report& report,
                        const trace::Locator* locator, const internal::SystemWords& words = {});

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_SCENE_H_
