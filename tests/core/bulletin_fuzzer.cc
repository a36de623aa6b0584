// Any bytes as a bulletin, to a monitor that has some history. The checksum is mended first, so
// that the fuzzer reaches the parser and all that is behind it.

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <string>

#include "base/protocols.h"
#include "base/wire.h"
#include "qtree/checker.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using qtree::Event;
  constexpr std::size_t kChecksumBytes = 8;
  if (size < 4 + kChecksumBytes || size > 512 || data[1] >= qtree::internal::kProtocolCount)
    return -1;
  std::string bulletin(data, data + size - kChecksumBytes);
  bulletin[2] = static_cast<char>(size);
  bulletin[3] = static_cast<char>(size >> 8);
  qtree::wire::PutFixed(bulletin, qtree::Digest(bulletin), kChecksumBytes);

  const auto protocol = static_cast<qtree::Protocol>(data[1]);
  const bool is_log = qtree::internal::IsLog(protocol);
  qtree::Checker checker({.protocol = protocol, .memory_bytes = 64 << 10});
  const qtree::SourceId source = checker.Source("n2");
  for (std::uint64_t entry = 1; entry <= 40; ++entry) {
    const qtree::Round round = {1, is_log ? entry : 0};
    const qtree::Round parent = is_log && entry > 1 ? qtree::Round{1, entry - 1} : qtree::kRoot;
    for (const Event& event : {Event::Add(round, parent, entry), Event::Commit(round)})
      checker.Check(event.InInstance(is_log ? 0 : entry).From(source));
  }

  const bool is_taken = checker.Receive(bulletin);
  qtree::Checker peer({.protocol = protocol});
  if (!peer.Receive(checker.Bulletin())) std::abort();
  const qtree::Counters counters = checker.Finish().counters;
  if (counters.unresolved + counters.unchecked + counters.invalid != 0) std::abort();
  if (!is_taken && counters.violations != 0) std::abort();
  return 0;
}
