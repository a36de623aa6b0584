// An emitter that puts what a teller reports into a few words.

#ifndef QTREE_TESTS_ADAPTERS_TOLD_H_
#define QTREE_TESTS_ADAPTERS_TOLD_H_

#include <string>
#include <utility>

#include "adapters/recorder.h"
#include "qtree/event.h"

namespace qtree::test {

struct Told {
  void Emit(const Event& event) {
    recorder.Emit(event);
    if (!words.empty()) words += ", ";
    if (event.kind() == Kind::kMembers) {
      words += Name(event.change().flaw);
      return;
    }
    const QuorumCount count = event.count();
    words.append(count.outgoing ? "outgoing" : Name(event.quorum_for())).append(" ");
    words.append(std::to_string(count.heard)).append("/").append(std::to_string(count.voters));
    if (count.needs != 0) words.append(" needs ").append(std::to_string(count.needs));
  }

  // What was reported since the last call, such as "commit 2/3".
  std::string Take() { return std::exchange(words, {}); }

  Recorder recorder = {.source = 1};
  std::string words = {};
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_ADAPTERS_TOLD_H_
