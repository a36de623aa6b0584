// ZooKeeper's encoding, which its log and its client protocol share.

#ifndef QTREE_TESTS_ZOOKEEPER_JUTE_H_
#define QTREE_TESTS_ZOOKEEPER_JUTE_H_

#include <cstdint>
#include <string>
#include <string_view>

namespace qtree::test::jute {

inline std::string Long(std::uint64_t number) {
  std::string bytes;
  for (int shift = 56; shift >= 0; shift -= 8) bytes += static_cast<char>(number >> shift);
  return bytes;
}

inline std::string Int(std::uint64_t number) { return Long(number).substr(4); }

inline std::string Text(std::string_view text) { return Int(text.size()).append(text); }

inline std::string OpenAcl() { return Int(1) + Int(31) + Text("world") + Text("anyone"); }

}  // namespace qtree::test::jute

#endif  // QTREE_TESTS_ZOOKEEPER_JUTE_H_
