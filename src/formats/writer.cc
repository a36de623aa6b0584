#include "formats/writer.h"

#include <fmt/format.h>

#include <stdexcept>

#include "base/text.h"
#include "io/text.h"

namespace qtree::formats {

SourceId Writer::Source(std::string_view name) {
  if (const auto known = ids_.find(name); known != ids_.end()) return known->second;
  const auto id = static_cast<SourceId>(names_.size());
  NameSource(id, name);
  ids_.emplace(name, id);
  return id;
}

void Writer::NameSource(SourceId id, std::string_view name) {
  constexpr std::size_t kMaxNameTableBytes = std::size_t{32} << 20;
  constexpr std::size_t kEntryBytes = 128;
  if (id == 0 || (id < names_.size() && !names_[id].empty())) return;
  name_bytes_ += 2 * name.size() + kEntryBytes;
  if (id > kMaxSourceId || name_bytes_ > kMaxNameTableBytes) {
    throw std::length_error("too many different source names");
  }
  if (id >= names_.size()) names_.resize(id + 1);
  // A name too long for readers keeps a digest of the whole, so that it stays distinct.
  names_[id] = name.size() <= internal::kMaxSourceNameBytes
                   ? std::string(name)
                   : fmt::format("{}...{}", internal::Printable(name.substr(0, 64)), Digest(name));
}

const std::string& Writer::NameOf(SourceId id) {
  if (id >= names_.size()) names_.resize(id + 1);
  if (id != 0 && io::Trimmed(names_[id]).empty()) names_[id] = fmt::format("#{}", id);
  return names_[id];
}

}  // namespace qtree::formats
