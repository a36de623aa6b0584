// Puts findings into each protocol's own words.

#ifndef QTREE_REPORT_WORDING_H_
#define QTREE_REPORT_WORDING_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::internal {

// For a program that reads one system's files: its own names for an instance and a round, from now
// on and in every thread. They must be literals; null gives the protocol's name back.
void UseSystemWords(const char* instance, const char* round);

// "instance 7".
std::string InstanceText(std::uint64_t instance);

// "term 2 index 7", "ballot 3.1", "view 4".
std::string RoundText(Protocol protocol, Round round);

// "term 2", "epoch 2": the first half of a round.
std::string TermText(Protocol protocol, std::uint64_t major);

// As the user wrote it, if `texts` has that.
using ValueTexts = decltype(Violation::value_texts);
std::string ValueText(std::uint64_t value, const ValueTexts& texts);

// "n2 appended term 3 index 2 after term 1 index 1, so its log lacks that entry": one witness's
// part in a violation.
std::string Testimony(const Violation& violation, const Witness& witness);

// "n1 committed term 2 index 7": an event by itself.
std::string Testimony(Protocol protocol, const Witness& witness);

// What would close the obligation of `rule` that `event` has open.
std::string Needs(Protocol protocol, Rule rule, const Event& event);

// For Violation::at_fault.
std::string AtFault(const Violation& violation);

// "52 more violations have the same cause (...).", or empty.
std::string Aftermath(const Incident& incident);

// The witnesses' parts in one line, for Violation::message.
std::string Summary(const Violation& violation);

// Why this is unsafe, as a sentence.
std::string_view Consequence(const Violation& violation);
// A list that follows "Usual causes: ".
std::string_view UsualCauses(const Violation& violation);

}  // namespace qtree::internal

#endif  // QTREE_REPORT_WORDING_H_
