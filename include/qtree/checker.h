// The rules on the calling thread, with no queues: for simulators, tests and your own event loop.
//
//   qtree::Checker checker({.protocol = qtree::Protocol::kPaxos, .complete = true});
//   checker.Check(qtree::Event::Add({1}, qtree::kRoot, 42));
//   checker.Check(qtree::Event::Commit({1}));
//   const qtree::Report report = checker.Finish();
//
// A Checker is not thread-safe; a Monitor is.

#ifndef QTREE_CHECKER_H_
#define QTREE_CHECKER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "qtree/event.h"
#include "qtree/options.h"
#include "qtree/report.h"

namespace qtree {

class Checker {
 public:
  explicit Checker(Options options);
  Checker(Checker&&) noexcept;
  Checker& operator=(Checker&&) noexcept;
  ~Checker();

  // The id for Event::From; equal names get equal ids. Throws std::length_error once the names
  // fill an eighth of the memory budget.
  SourceId Source(std::string_view name);

  // Events may come in any order. The callback must not call Check or Finish.
  void Check(const Event& event) noexcept { Check({&event, 1}); }
  void Check(std::span<const Event> events) noexcept;

  // Events went missing on the way here, so the run cannot be `safe`.
  void NoteLost(std::uint64_t events) noexcept;
  // Withdraws Options::complete, for an input that may have been cut short.
  void MarkPartial() noexcept;

  // The checker has no clock. Pass a time that never goes back to get
  // Counters::oldest_unresolved_seconds.
  void SetTime(std::chrono::seconds now) noexcept;

  [[nodiscard]] Counters counters() const;

  // As for a Monitor. The callback runs in the middle of a check, so its report has no coverage and
  // does not list what is waiting.
  Report Current();
  std::string RecentTrace();

  // As for a Monitor, but each does its work before it returns. The callback must not call them.
  std::string Bulletin(std::uint64_t group = 0);
  std::string Bulletins(std::size_t max_bytes);
  bool Receive(std::string_view bulletin);

  // Ends the input and judges what is still missing. Later events count as lost.
  Report Finish();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace qtree

#endif  // QTREE_CHECKER_H_
