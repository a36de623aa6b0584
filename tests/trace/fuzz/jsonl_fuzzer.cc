// Fuzzes the JSON Lines reader and its decoders. tests/data/cases makes a good seed corpus.

#include <cstdint>
#include <cstdlib>
#include <string_view>

#include "trace/fast_path_oracle.h"
#include "trace/fuzz/round_trip.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using qtree::trace::FastPath;
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  qtree::trace::ReadOptions options = {.memory_bytes = 0};  // Small buffers have more edges.
  if (size % 3 != 0) {
    options.protocol = size % 3 == 1 ? qtree::Protocol::kRaft : qtree::Protocol::kPaxos;
  }
  qtree::trace::RequireRoundTrip(text, options);

  for (std::size_t start = 0; start < size;) {
    const std::string_view line = text.substr(start, text.find('\n', start) - start);
    if (qtree::trace::TryFastPath(line) == FastPath::kDisagrees) std::abort();
    start += line.size() + 1;
  }
  return 0;
}
