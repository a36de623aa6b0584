#include "shm/reset_note.h"

#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <optional>
#include <stdexcept>
#include <system_error>
#include <utility>
#include <vector>

#include "shm/layout.h"
#include "shm/records.h"

namespace qtree::shm {
namespace {

constexpr std::size_t kMaxNoteBytes = 2 * kMaxNamesBytes;

// Empty for a ring that has just been reclaimed.
std::optional<std::uint64_t> PublishedIn(const std::string& path) {
  try {
    const File file(path);
    if (file.size_bytes() < sizeof(Header)) return kUnknownCut;
    const Mapping mapping(file, sizeof(Header));
    const auto& header = *reinterpret_cast<const Header*>(mapping.bytes().data());
    if (header.identity.version > kRingVersion) return kUnknownCut;
    // The caller has seen the old replicas stop, which is all the order that this needs.
    return header.progress.published.load(std::memory_order_relaxed);
  } catch (const std::system_error& error) {
    if (error.code() == std::errc::no_such_file_or_directory) return std::nullopt;
    return kUnknownCut;
  }
}

// The high half counts, and the low half is random.
std::optional<FileId> NextNoteId(const Paths& paths) {
  const std::set<FileId> notes = Listing(paths).notes;
  if (notes.size() >= kMaxNotes) return std::nullopt;
  const std::uint64_t last = notes.empty() ? 0 : *notes.rbegin() >> 32;
  if (last == UINT32_MAX) throw std::runtime_error("a waiting reset has the last id");
  return (last + 1) << 32 | RandomId() >> 32;
}

std::optional<Offer> WriteNote(const Paths& paths, const Event& reset, std::string_view source,
                               const Access& access, std::string (Paths::*path)(FileId) const) {
  const std::set<FileId> rings = Listing(paths).rings;
  std::vector<Cut> cuts;
  for (const FileId ring : rings) {
    if (const auto published = PublishedIn(paths.Ring(ring))) cuts.push_back({ring, *published});
  }
  std::string bytes;
  PutRecord(bytes, NoteHeader{.cuts = static_cast<std::uint32_t>(cuts.size()),
                              .group = reset.group,
                              .instance = reset.instance});
  for (const Cut& cut : cuts) PutRecord(bytes, cut);
  bytes += source;
  PutRecord(bytes, Digest(bytes));

  const auto fill = [&](std::span<std::byte> room) {
    std::memcpy(room.data(), bytes.data(), bytes.size());
  };
  while (const std::optional<FileId> id = NextNoteId(paths)) {
    auto note = TryCreate(paths.Draft(*id), (paths.*path)(*id), bytes.size(), access, fill);
    if (note) return Offer{*id, std::move(*note)};
  }
  return std::nullopt;
}

}  // namespace

bool LeaveNote(const Paths& paths, const Event& reset, std::string_view source,
               const Access& access) {
  return WriteNote(paths, reset, source, access, &Paths::Note).has_value();
}

std::optional<Offer> OfferNote(const Paths& paths, const Event& reset, const Access& access) {
  return WriteNote(paths, reset, {}, access, &Paths::Offer);
}

ResetNote ReadNote(const std::string& path) {
  const File file(path);
  std::string stored(std::min(file.size_bytes(), kMaxNoteBytes), '\0');
  if (pread(file.descriptor(), stored.data(), stored.size(), 0) < 0) ThrowErrno("cannot read it");

  std::string_view bytes = stored;
  const auto header = TakeRecord<NoteHeader>(bytes);
  if (header.magic == kNoteMagic && header.version != kNoteVersion) {
    throw std::runtime_error("it has version " + std::to_string(header.version) +
                             ", and this sidecar reads version " + std::to_string(kNoteVersion));
  }
  ResetNote note = {.event = Event::Reset().InGroup(header.group).InInstance(header.instance),
                    .source = {},
                    .cuts = {}};
  for (std::uint32_t index = 0; index < header.cuts; ++index) {
    const auto cut = TakeRecord<Cut>(bytes);
    note.cuts[cut.ring] = cut.published;
  }
  constexpr std::size_t kChecksumBytes = sizeof(std::uint64_t);
  note.source = bytes.substr(0, bytes.size() - std::min(bytes.size(), kChecksumBytes));
  bytes.remove_prefix(note.source.size());
  const std::string_view covered(stored.data(), stored.size() - bytes.size());
  if (TakeRecord<std::uint64_t>(bytes) != Digest(covered) || header.magic != kNoteMagic) {
    throw std::runtime_error("it fails its checksum");
  }
  return note;
}

}  // namespace qtree::shm
