// Puts findings into each protocol's own words.

#ifndef QTREE_REPORT_WORDING_H_
#define QTREE_REPORT_WORDING_H_

#include <cstdint>
#include <functional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "base/protocols.h"
#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::internal {

// The words of one run.
struct Vocabulary {
  Protocol protocol;
  SystemWords system = {};
};

// "instance 7".
std::string InstanceText(const Vocabulary& vocabulary, std::uint64_t instance);

// "term 2 index 7", "ballot 3.1", "view 4", "height 7 block 8fde12ab".
std::string RoundText(const Vocabulary& vocabulary, Round round);

// "term 2", "epoch 2", "height 7": what a vote, a lead or a quorum is for, without its phase.
std::string ElectionText(const Vocabulary& vocabulary, const Event& event);

// "views are shown plus 1", if that is so of the event's round, and otherwise empty.
std::string Numbering(const Vocabulary& vocabulary, const Event& event);
// The same as a sentence, if it is so of any witness.
std::string NumberingNote(const Violation& violation, const SystemWords& words);

// Whether RoundText has shown this value already, as a block's digest.
bool RoundShowsValue(Protocol protocol, Round round, std::uint64_t value);

// As the user wrote it, if `texts` has that.
using ValueTexts = decltype(Violation::value_texts);
std::string ValueText(std::uint64_t value, const ValueTexts& texts);

// "n2 appended term 3 index 2 after term 1 index 1, so its log lacks that entry": one witness's
// part in a violation.
std::string Testimony(const Violation& violation, const Witness& witness, const SystemWords& words);

// "n1 committed term 2 index 7": an event by itself.
std::string Testimony(const Vocabulary& vocabulary, const Witness& witness);

// What would close the obligation of `rule` that `event` has open.
std::string Needs(const Vocabulary& vocabulary, Rule rule, const Event& event);

// What someone who is paged must know first.
struct Ruling {
  // All three, in sentences on one line.
  [[nodiscard]] std::string Text() const;

  std::string_view harm;  // A sentence: whether histories have forked.
  std::set<std::string> culprits;
  std::set<std::string> witnesses;  // The other replicas involved.
};
Ruling RulingOf(const Incident& incident);

// "52 more violations have the same cause (...).", or empty.
std::string Aftermath(const Incident& incident);

// A skipped commit reads best with the commit first.
std::vector<const Witness*> InReadingOrder(const Violation& violation);

// The witnesses' parts in one line, for Violation::message.
std::string Summary(const Violation& violation, const SystemWords& words);

// Why this is unsafe, as a sentence.
std::string_view Consequence(const Violation& violation);
// A list that follows "Usual causes: ".
std::string_view UsualCauses(const Violation& violation);

using Locate = std::function<std::string(std::uint64_t position)>;
// A testimony and its place, as a line for a terminal.
std::string WitnessLine(const Witness& witness, std::string_view testimony, const Locate& locate);

// qtree::Explain, in one system's words.
std::string Explanation(const Violation& violation, const SystemWords& words, const Locate& locate);
std::string Explanation(const Incident& incident, const SystemWords& words, const Locate& locate);

}  // namespace qtree::internal

#endif  // QTREE_REPORT_WORDING_H_
