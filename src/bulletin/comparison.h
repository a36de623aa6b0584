// Compares a group's values with its peers', by their sums.
//
// Every bulletin offers sums of all that its sender has. A receiver that has other entries in such
// a range, or other values, answers with its own sums of smaller ranges, and so on in turn. A range
// of a few entries is answered with their events. Nothing waits for an answer, and a lost one only
// starts the search again.

#ifndef QTREE_BULLETIN_COMPARISON_H_
#define QTREE_BULLETIN_COMPARISON_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "bulletin/format.h"
#include "bulletin/view.h"

namespace qtree::bulletin {

class Comparison {
 public:
  enum class Outcome : std::uint8_t { kNothingHere, kSame, kOtherEntries, kOtherValues };
  struct Result {
    Outcome outcome;
    internal::ValueSum ours;
  };

  Result Compare(const Sum& theirs, std::uint32_t sender, const View& view);

  // Leaves about a third of a bulletin for events.
  void Write(const View& view, Writer& writer);
  // The last that was written has gone out.
  void NoteSent();

  bool has_dispute() const { return dispute_.has_value(); }
  std::size_t bytes() const { return questions_.capacity() * sizeof(Question); }

 private:
  struct Question {
    Sum theirs;
    Outcome outcome;
    std::uint64_t count;  // Of our entries.
    std::uint32_t sender;
    std::uint64_t expires_at;  // These two count the bulletins that have gone out.
    std::uint64_t answered_at = 0;
    bool is_in_draft = false;
  };

  static constexpr std::size_t kMaxQuestions = 16;
  // An answer is repeated, since a bulletin may be lost, or go to another peer.
  static constexpr std::uint64_t kSendings = 8;

  static void Answer(const Question& question, const View& view, Writer& writer);

  // The narrowest range that is known to have other values.
  std::optional<Question> dispute_;
  std::vector<Question> questions_;  // The newest last.
  std::uint64_t sent_ = 0;
};

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_COMPARISON_H_
