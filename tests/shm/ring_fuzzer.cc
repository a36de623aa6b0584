// libFuzzer target: any bytes as a ring, damaged further while they are being read.
//
//   ring_fuzzer -max_total_time=30 CORPUS_DIR tests/shm/samples

#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>

#include "shm/fixtures.h"
#include "shm/ring_reader.h"

namespace qtree::test {
namespace {

// Makes the checksums right, or the fuzzer would never get past them.
void Reseal(std::span<std::byte> memory) {
  auto& header = *reinterpret_cast<shm::Header*>(memory.data());
  header.identity.checksum = shm::RecordChecksum(header.identity);
  auto* slots = reinterpret_cast<shm::Slot*>(&header + 1);
  const std::uint64_t capacity = header.identity.capacity_events;
  if (capacity > (memory.size() - sizeof(header)) / sizeof(shm::Slot)) return;
  for (std::uint64_t i = 0; i < capacity; ++i) {
    const std::uint64_t number = header.progress.released + i;
    const shm::PackedEvent slot = shm::Load(slots[number % capacity]);
    const bool is_range = shm::TagOf(slot) >> 63 != shm::SealedTag(slot, number) >> 63;
    slots[number % capacity].tag = (is_range ? shm::RangeTag : shm::SealedTag)(slot, number);
  }
}

void ReadAsRing(std::span<std::byte> memory, bool reseal) {
  if (reseal && memory.size() >= sizeof(shm::Header)) Reseal(memory);
  Collector sink;  // Throws on a source that it did not name.
  shm::Gate gate(sink, Protocol::kRaft);
  try {
    shm::RingReader reader(memory, gate);
    const std::uint64_t missed = reader.settled_events();
    reader.Look();
    reader.Read(1);
    // The padding after the identity says which byte to change, and to what.
    const std::span<const std::byte> script = memory.subspan(sizeof(shm::Identity));
    const std::size_t offset =
        std::to_integer<std::size_t>(script[0]) << 8 | std::to_integer<std::size_t>(script[1]);
    memory[offset % memory.size()] ^= script[2];
    reader.Look();
    reader.Read(SIZE_MAX);
    reader.CheckIdentity();
    if (missed + sink.events.size() + sink.lost != reader.settled_events()) std::abort();
  } catch (const shm::RingError& error) {
    if (*error.what() == '\0') std::abort();
  }
}

}  // namespace
}  // namespace qtree::test

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  constexpr std::align_val_t kAlignment{alignof(qtree::shm::Header)};
  for (const bool reseal : {false, true}) {
    auto* memory = static_cast<std::byte*>(operator new(size, kAlignment));
    if (size != 0) std::memcpy(memory, data, size);
    qtree::test::ReadAsRing({memory, size}, reseal);
    operator delete(memory, kAlignment);
  }
  return 0;
}
