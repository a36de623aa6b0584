// Facts held in memory, in a few bytes each: all that is left of an idle group.

#ifndef QTREE_CHECK_ACCOUNT_PACKED_FACTS_H_
#define QTREE_CHECK_ACCOUNT_PACKED_FACTS_H_

#include <array>
#include <bit>
#include <cassert>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/wire.h"
#include "check/account/facts.h"
#include "check/memory/meter.h"

namespace qtree::internal {

// Each is its kind, a bit for each of its words that is not zero, and those words.
class PackedFacts final : public FactSink {
 public:
  explicit PackedFacts(Meter& meter) : bytes_(Metered<char>(meter)) {}

  void Accept(std::span<const Event> /*events*/) override { assert(false); }
  void Note(const Fact& fact) override {
    std::string packed;
    unsigned used = 0;
    for (const std::uint64_t word : std::bit_cast<Words>(Body{fact.event, fact.numbers})) {
      used = used << 1 | (word != 0 ? 1 : 0);
      if (word != 0) wire::PutVarint(packed, word);
    }
    std::string head;
    wire::PutVarints(head, fact.kind, used);
    bytes_.append(head).append(packed);
  }

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (std::string_view in = bytes_; !in.empty();) {
      const auto kind = static_cast<Fact::Kind>(wire::GetVarint(in));
      std::uint64_t used = wire::GetVarint(in);
      Words words;
      for (std::uint64_t& word : words) {
        word = ((used <<= 1) >> words.size() & 1) != 0 ? wire::GetVarint(in) : 0;
      }
      const auto body = std::bit_cast<Body>(words);
      visit(Fact{kind, body.event, body.numbers});
    }
  }

 private:
  struct Body {
    Event event;
    Fact::Numbers numbers;
  };
  using Words = std::array<std::uint64_t, sizeof(Body) / sizeof(std::uint64_t)>;

  std::basic_string<char, std::char_traits<char>, Metered<char>> bytes_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_PACKED_FACTS_H_
