// Reads the fields of a Protocol Buffers message by their numbers.

#ifndef QTREE_INTEGRATIONS_COMETBFT_PROTO_H_
#define QTREE_INTEGRATIONS_COMETBFT_PROTO_H_

#include <cstdint>
#include <protozero/pbf_reader.hpp>
#include <string_view>

#include "members/log_file.h"

namespace qtree::cometbft {

// An absent field is 0 or empty. Malformed bytes are a FileError.
class Proto {
 public:
  explicit Proto(std::string_view bytes) : bytes_(bytes) {}

  [[nodiscard]] std::string_view bytes() const { return bytes_; }

  [[nodiscard]] std::uint64_t Number(std::uint32_t field) const {
    std::uint64_t number = 0;
    Scan(field, protozero::pbf_wire_type::varint,
         [&](protozero::pbf_reader& reader) { number = reader.get_uint64(); });
    return number;
  }

  // A message or a string.
  Proto operator[](std::uint32_t field) const {
    Proto last({});
    ForEach(field, [&](Proto each) { last = each; });
    return last;
  }

  template <typename Visit>
  void ForEach(std::uint32_t field, const Visit& visit) const {
    Scan(field, protozero::pbf_wire_type::length_delimited, [&](protozero::pbf_reader& reader) {
      const protozero::data_view view = reader.get_view();
      visit(Proto({view.data(), view.size()}));
    });
  }

 private:
  template <typename Take>
  void Scan(std::uint32_t field, protozero::pbf_wire_type type, const Take& take) const {
    try {
      protozero::pbf_reader reader(bytes_.data(), bytes_.size());
      while (reader.next(field, type)) take(reader);
    } catch (const protozero::exception&) {
      throw members::FileError("a record is no Protocol Buffers message");
    }
  }

  std::string_view bytes_;
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_PROTO_H_
