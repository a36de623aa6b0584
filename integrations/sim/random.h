// Seeded numbers that are the same under every compiler, which std distributions are not.
//
// Never draw twice in one expression: the order of evaluation is unspecified.

#ifndef QTREE_SIM_RANDOM_H_
#define QTREE_SIM_RANDOM_H_

#include <cstddef>
#include <cstdint>
#include <initializer_list>

namespace qtree::sim {

// Scrambles two numbers into one, with the finaliser of SplitMix64.
constexpr std::uint64_t Mix(std::uint64_t first, std::uint64_t second) {
  std::uint64_t bits = (first + 1) * 0x9e3779b97f4a7c15 + second;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

class Random {
 public:
  explicit Random(std::uint64_t seed) : stream_(Mix(seed, 0)) {}

  int Below(int bound) { return static_cast<int>(((Mix(draws_++, stream_) >> 32) * bound) >> 32); }
  int Between(int lowest, int highest) { return lowest + Below(highest - lowest + 1); }
  bool Percent(int chance) { return Below(100) < chance; }

  template <typename T>
  T OneOf(std::initializer_list<T> choices) {
    return choices.begin()[Below(static_cast<int>(choices.size()))];
  }

 private:
  std::uint64_t stream_;
  std::uint64_t draws_ = 0;
};

}  // namespace qtree::sim

#endif  // QTREE_SIM_RANDOM_H_
