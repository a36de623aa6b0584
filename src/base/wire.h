// Numbers and texts as stored formats hold them.

#ifndef QTREE_BASE_WIRE_H_
#define QTREE_BASE_WIRE_H_

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

namespace qtree::wire {

// The bytes are not what any writer wrote. The message says how.
class Damaged : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Little-endian.
inline void PutFixed(std::string& out, std::uint64_t number, int bytes) {
  for (int byte = 0; byte < bytes; ++byte) out += static_cast<char>(number >> (8 * byte));
}

inline void PutVarint(std::string& out, std::uint64_t number) {
  for (; number >= 0x80; number >>= 7) out += static_cast<char>(number | 0x80);
  out += static_cast<char>(number);
}

template <typename... Numbers>
void PutVarints(std::string& out, Numbers... numbers) {
  (PutVarint(out, static_cast<std::uint64_t>(numbers)), ...);
}

inline void PutText(std::string& out, std::string_view text) {
  PutVarint(out, text.size());
  out += text;
}

// Each of these takes from the front of `in`, and throws Damaged.

inline std::string_view GetBytes(std::string_view& in, std::uint64_t size) {
  if (size > in.size()) throw Damaged("a record runs past the end of its block");
  const std::string_view bytes = in.substr(0, size);
  in.remove_prefix(size);
  return bytes;
}

inline std::uint64_t GetFixed(std::string_view& in, int size) {
  const std::string_view bytes = GetBytes(in, size);
  std::uint64_t number = 0;
  for (int byte = 0; byte < size; ++byte) {
    number |= std::uint64_t{static_cast<unsigned char>(bytes[byte])} << (8 * byte);
  }
  return number;
}

inline std::uint64_t GetVarint(std::string_view& in) {
  std::uint64_t number = 0;
  for (int shift = 0; shift < 64; shift += 7) {
    const std::uint64_t byte = GetFixed(in, 1);
    number |= (byte & 0x7f) << shift;
    if (byte < 0x80) return number;
  }
  throw Damaged("a number is longer than 64 bits");
}

inline std::uint64_t GetAtMost(std::string_view& in, std::uint64_t limit) {
  const std::uint64_t number = GetVarint(in);
  if (number > limit) throw Damaged("a number is out of range");
  return number;
}

inline std::string_view GetText(std::string_view& in) {
  const std::uint64_t size = GetVarint(in);
  return GetBytes(in, size);
}

}  // namespace qtree::wire

#endif  // QTREE_BASE_WIRE_H_
