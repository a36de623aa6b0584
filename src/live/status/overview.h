// A status in words, which the page and the terminal each lay out. Nothing here is escaped yet.

#ifndef QTREE_LIVE_STATUS_OVERVIEW_H_
#define QTREE_LIVE_STATUS_OVERVIEW_H_

#include <string>
#include <vector>

#include "live/status/status.h"

namespace qtree::live {

struct Figure {
  std::string label;
  std::string value;
  std::string note;
  bool is_trouble = false;
};

struct Table {
  struct Row {
    std::vector<std::string> cells;
    bool is_trouble = false;
  };

  std::string title;
  std::string note;
  std::vector<std::string> headings;
  std::vector<Row> rows = {};
};

std::vector<Figure> Figures(const Status& status, const Report& report);
// Those that have rows. None has more than 200.
std::vector<Table> Tables(const Status& status, const Report& report);

// "2026-03-01 09:30:00 UTC"
std::string TimeText(Instant instant);

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_OVERVIEW_H_
