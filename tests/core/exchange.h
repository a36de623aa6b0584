// Two monitors that swap bulletins.

#ifndef QTREE_TESTS_CORE_EXCHANGE_H_
#define QTREE_TESTS_CORE_EXCHANGE_H_

#include <gtest/gtest.h>

#include <cstdint>
#include <string>

namespace qtree::test {

// Both are made before either is received, so an answer takes a whole exchange.
template <typename Watcher>
void Exchange(Watcher& a, Watcher& b, int times = 1, std::uint64_t group = 0) {
  const auto flush = [&] {
    if constexpr (requires { a.Flush(); }) {
      a.Flush();
      b.Flush();
    }
  };
  for (flush(); times > 0; --times, flush()) {
    const std::string from_a = a.Bulletin(group);
    const std::string from_b = b.Bulletin(group);
    EXPECT_LE(from_a.size(), 512U);
    EXPECT_LE(from_b.size(), 512U);
    EXPECT_TRUE(b.Receive(from_a));
    EXPECT_TRUE(a.Receive(from_b));
  }
}

}  // namespace qtree::test

#endif  // QTREE_TESTS_CORE_EXCHANGE_H_
