// Tables with a row for each enumerator. A table is written as a function with one switch and no
// default, so an enumerator without a row does not compile. Any other number gets an empty row.

#ifndef QTREE_BASE_TABLE_H_
#define QTREE_BASE_TABLE_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <stdexcept>

namespace qtree::internal {

template <typename Enum>
consteval int CountRows(auto row_of) {
  int rows = 0;
  for (int number = 0; number <= UINT8_MAX; ++number) {
    if (row_of(static_cast<Enum>(number)).name.empty()) continue;
    if (number != rows++) throw std::logic_error("enumerators index arrays, so leave no gap");
  }
  return rows;
}

// Such a function's rows in an array, for code that looks one up for each event.
template <typename Enum, auto kRowOf>
class Table {
 public:
  static constexpr int kRows = CountRows<Enum>(kRowOf);

  static constexpr const auto& Row(Enum key) {
    return kArray[std::min(static_cast<int>(key), kRows)];
  }

 private:
  static constexpr auto kArray = [] {
    std::array<decltype(kRowOf(Enum())), kRows + 1> rows = {};
    for (int number = 0; number < kRows; ++number) rows[number] = kRowOf(static_cast<Enum>(number));
    return rows;
  }();
};

}  // namespace qtree::internal

#endif  // QTREE_BASE_TABLE_H_
