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

OrderHeader::Action ActionOf(const internal::Order& order) {
  if (!order.event) return OrderHeader::kResolve;
  return order.event->in_every_group() ? OrderHeader::kRetireEverywhere : OrderHeader::kRetire;
}

// Takes all of `bytes`.
internal::Order TakeOrder(const NoteHeader& header, std::string_view bytes) {
  const auto placed = [&](const Event& event) -> internal::Order {
    return {event.InGroup(header.group).InInstance(header.instance), std::string(bytes)};
  };
  if (header.version == kResetNoteVersion) return placed(Event::Reset());
  const auto [action, comment_bytes] = TakeRecord<OrderHeader>(bytes);
  if (action == OrderHeader::kRetire || action == OrderHeader::kRetireEverywhere)
    return placed(Event::Retire(action == OrderHeader::kRetireEverywhere));
  if (action != OrderHeader::kResolve || comment_bytes > bytes.size())
    throw std::runtime_error("it has an unknown order");
  return internal::Order::Resolve(std::string(bytes.substr(comment_bytes)),
                                  std::string(bytes.substr(0, comment_bytes)));
}

std::optional<Offer> WriteNote(const Paths& paths, const internal::Order& order,
                               const Access& access, std::string (Paths::*path)(FileId) const) {
  const std::set<FileId> rings = Listing(paths).rings;
  std::vector<Cut> cuts;
  for (const FileId ring : rings) {
    if (const auto published = PublishedIn(paths.Ring(ring))) cuts.push_back({ring, *published});
  }
  std::string bytes;
  const Event event = order.event.value_or(Event());
  PutRecord(bytes, NoteHeader{.version = order.is_reset() ? kResetNoteVersion : kNoteVersion,
                              .cuts = static_cast<std::uint32_t>(cuts.size()),
                              .group = event.group,
                              .instance = event.instance});
  for (const Cut& cut : cuts) PutRecord(bytes, cut);
  if (!order.is_reset())
    PutRecord(bytes,
              OrderHeader{ActionOf(order), static_cast<std::uint32_t>(order.comment.size())});
  bytes += order.comment + order.subject;
  PutRecord(bytes, Digest(bytes));
  if (!order.is_reset()) PutRecord(bytes, Answer());

  const auto fill = [&](std::span<std::byte> room) {
    std::memcpy(room.data(), bytes.data(), bytes.size());
  };
  while (const std::optional<FileId> id = NextNoteId(paths)) {
    auto note = TryCreate(paths.Draft(*id), (paths.*path)(*id), bytes.size(), access, fill);
    if (note) return Offer{(paths.*path)(*id), std::move(*note)};
  }
  return std::nullopt;
}

}  // namespace

std::string Offer::Objection() const {
  const auto* const answer =
      reinterpret_cast<const char*>(note.mapping.bytes().last<sizeof(Answer)>().data());
  return {answer, strnlen(answer, sizeof(Answer))};
}

bool LeaveNote(const Paths& paths, const internal::Order& order, const Access& access) {
  return WriteNote(paths, order, access, &Paths::Note).has_value();
}

std::optional<Offer> OfferNote(const Paths& paths, const internal::Order& order,
                               const Access& access) {
  return WriteNote(paths, order, access, order.is_reset() ? &Paths::Offer : &Paths::Order);
}

ResetNote ReadNote(const std::string& path) {
  const File file(path);
  std::string stored(std::min(file.size_bytes(), kMaxNoteBytes), '\0');
  if (pread(file.descriptor(), stored.data(), stored.size(), 0) < 0) ThrowErrno("cannot read it");

  std::string_view bytes = stored;
  const auto header = TakeRecord<NoteHeader>(bytes);
  if (header.magic == kNoteMagic && (header.version == 0 || header.version > kNoteVersion)) {
    throw std::runtime_error("it has version " + std::to_string(header.version) +
                             ", and this sidecar reads up to version " +
                             std::to_string(kNoteVersion));
  }
  std::map<FileId, std::uint64_t> cuts;
  for (std::uint32_t index = 0; index < header.cuts; ++index) {
    const auto cut = TakeRecord<Cut>(bytes);
    cuts[cut.ring] = cut.published;
  }
  const std::size_t end_bytes =
      sizeof(std::uint64_t) + (header.version == kResetNoteVersion ? 0 : sizeof(Answer));
  const std::string_view order = bytes.substr(0, bytes.size() - std::min(bytes.size(), end_bytes));
  bytes.remove_prefix(order.size());
  const std::string_view covered(stored.data(), stored.size() - bytes.size());
  if (TakeRecord<std::uint64_t>(bytes) != Digest(covered) || header.magic != kNoteMagic) {
    throw std::runtime_error("it fails its checksum");
  }
  return {TakeOrder(header, order), std::move(cuts)};
}

void AnswerNote(const std::string& path, std::string_view objection) {
  Answer answer = {};
  objection.copy(answer.data(), answer.size());
  const File file(path);
  const auto offset = static_cast<off_t>(file.size_bytes() - answer.size());
  if (pwrite(file.descriptor(), answer.data(), answer.size(), offset) < 0)
    ThrowErrno("cannot write " + path);
}

}  // namespace qtree::shm
