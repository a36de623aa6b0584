// Fuzzes the binary reader, with the input as it is and wrapped in blocks with good checksums.

#include <cstdint>
#include <string>
#include <string_view>

#include "formats/recording/blocks.h"
#include "trace/fuzz/round_trip.h"

namespace {

namespace recording = qtree::formats::recording;

// The input is payloads, each after a byte that gives its size. A size of 0 starts a segment.
std::string Framed(std::string_view input) {
  const std::string header = std::string(recording::kMagic) + recording::kVersion;
  std::string file = header;
  std::uint32_t blocks = 0;
  while (!input.empty()) {
    const std::string_view payload = input.substr(1, static_cast<unsigned char>(input[0]));
    input.remove_prefix(1 + payload.size());
    if (payload.empty()) {
      file += header;
      blocks = 0;
    } else {
      recording::AppendBlock(file, blocks++, payload);
    }
  }
  return file;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  for (const qtree::Protocol protocol : {qtree::Protocol::kPaxos, qtree::Protocol::kRaft}) {
    const qtree::trace::ReadOptions options = {
        .protocol = protocol, .input = "binary", .memory_bytes = 0};
    qtree::trace::RequireRoundTrip(input, options);
    qtree::trace::RequireRoundTrip(Framed(input), options);
  }
  return 0;
}
