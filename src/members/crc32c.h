// The checksum of most logs that we read. Its user links ISA-L.

#ifndef QTREE_MEMBERS_CRC32C_H_
#define QTREE_MEMBERS_CRC32C_H_

#include <isa-l/crc.h>

#include <cstdint>
#include <string_view>

namespace qtree::members {

// Start from 0.
inline std::uint32_t ExtendCrc32c(std::uint32_t crc, std::string_view bytes) {
  if (bytes.empty()) return crc;
  auto* data = reinterpret_cast<unsigned char*>(const_cast<char*>(bytes.data()));  // Only read.
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), ~crc);
}

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_CRC32C_H_
