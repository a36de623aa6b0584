// Sends numbered events through a lane, and fails unless each comes out whole and in order. Prints
// how the lane read them.

#include <cstdint>
#include <cstdio>
#include <span>

#include "runtime/lane.h"

int main() {
  using qtree::Event;
  constexpr std::uint64_t kEvents = 20'000;
  const auto numbered = [](std::uint64_t n) { return Event::Add({n, 1}, {n, 0}, ~n).InGroup(n); };

  qtree::internal::Doorbell doorbell;
  qtree::internal::Lane lane(512, doorbell);
  std::uint64_t pushed = 0;
  std::uint64_t popped = 0;
  std::uint64_t wrong = 0;
  const auto fill = [&] {
    while (pushed < kEvents && lane.TryPush(qtree::internal::Pack(numbered(pushed), 0))) ++pushed;
  };
  const auto compare = [&](std::span<const Event> events) {
    fill();  // As a producer on another thread may.
    for (const Event& event : events) wrong += event == numbered(popped++) ? 0 : 1;
  };
  std::size_t batch = 0;
  do {
    fill();
    batch = batch * 7 % 300 + 1;
  } while (lane.Pop(batch, compare) > 0);

  std::puts(qtree::internal::SlotsCanBeUsedInPlace() ? "in place" : "copied");
  return wrong == 0 && popped == kEvents ? 0 : 1;
}
