// A report as C reads it.

#ifndef QTREE_C_API_REPORT_H_
#define QTREE_C_API_REPORT_H_

#include <memory>
#include <utility>
#include <vector>

#include "qtree/qtree_c.h"
#include "qtree/report.h"

namespace qtree::c {

// Owns what C structs point to, and never moves it.
class Keeper {
 public:
  template <typename T>
  const T* Keep(T value) {
    const auto kept = std::make_shared<T>(std::move(value));
    kept_.push_back(kept);
    return kept.get();
  }

 private:
  std::vector<std::shared_ptr<void>> kept_;
};

qtree_counters ToC(const Counters& counters);

// The result points into both arguments.
qtree_violation ToC(const Violation& violation, Keeper& keeper);

class ReportView {
 public:
  explicit ReportView(Report report);
  ReportView(const ReportView&) = delete;
  ReportView& operator=(const ReportView&) = delete;

  [[nodiscard]] const qtree_report& report() const { return report_; }
  [[nodiscard]] const qtree_details& details() const { return details_; }

 private:
  const Report original_;
  Keeper keeper_;
  const qtree_report report_;
  const qtree_details details_;
};

}  // namespace qtree::c

#endif  // QTREE_C_API_REPORT_H_
