// Seeded choices, the same with every compiler and library.

#ifndef QTREE_TESTS_RESTARTS_DICE_H_
#define QTREE_TESTS_RESTARTS_DICE_H_

#include <cstdint>
#include <initializer_list>
#include <random>

namespace qtree::test::restarts {

// Roll at most once in an expression whose order of evaluation is open.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : random_(seed) {}

  std::uint64_t Any() { return random_(); }
  std::uint64_t Below(std::uint64_t limit) { return Any() % limit; }
  bool OneIn(std::uint64_t odds) { return Below(odds) == 0; }
  template <typename T>
  T Among(std::initializer_list<T> choices) {
    return choices.begin()[Below(choices.size())];
  }

 private:
  std::mt19937_64 random_;
};

}  // namespace qtree::test::restarts

#endif  // QTREE_TESTS_RESTARTS_DICE_H_
