// Decodes any bytes as a database file, and checks what comes out.

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

#include "base/model.h"
#include "ovsdb/log_writer.h"
#include "ovsdb/record.h"
#include "ovsdb/server_history.h"

namespace qtree::ovsdb {
namespace {

void ReadDatabase(std::string_view bytes) {
  members::EventList list;
  list.source = 1;
  RecordDecoder decoder;
  std::optional<ServerHistory> history;
  for (std::size_t offset = 0;;) {
    const members::Frame frame = decoder.Decode(bytes.substr(offset), offset);
    if (frame.status != members::Frame::Status::kRecord) break;
    if (frame.size_bytes == 0 || frame.size_bytes > bytes.size() - offset) std::abort();
    offset += frame.size_bytes;
    const auto* header = std::get_if<Header>(&decoder.record());
    if (header != nullptr && header->snapshot != kRoot) {
      history.emplace(list, *header, [](Id) { return SourceId{2}; });
    } else if (history) {
      history->Read(decoder.record());
    }
  }
  if (history) history->AcknowledgeCommitted();
  for (const Event& event : list.events) {
    if (!internal::WhyInvalid(event, Protocol::kRaft).empty()) std::abort();
  }
}

// Changed bytes never pass a SHA-1, so this makes a record of each line but the labels.
void ReadLinesAsRecords(std::string_view bytes) {
  std::string database;
  while (!bytes.empty()) {
    const std::string_view line = bytes.substr(0, bytes.find('\n'));
    if (!line.starts_with(kClusterMagic)) database += test::OvsdbRecord(line);
    bytes.remove_prefix(line.size() + (line.size() < bytes.size() ? 1 : 0));
  }
  ReadDatabase(database);
}

}  // namespace
}  // namespace qtree::ovsdb

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  qtree::ovsdb::ReadDatabase(bytes);
  qtree::ovsdb::ReadLinesAsRecords(bytes);
  return 0;
}
