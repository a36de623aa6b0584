// The C++ side of the Go ring's benchmark. For each count that it reads, it reports that many Raft
// entries, and prints the nanoseconds that this took.

#include <chrono>
#include <cstdint>
#include <exception>
#include <iostream>

#include "qtree/ring.h"

int main(int argc, char** argv) try {
  if (argc != 2) return 2;
  qtree::RingProducer ring({.name = argv[1], .source = "cxx", .when_full = qtree::WhenFull::kWait});
  std::uint64_t index = 0;
  for (std::uint64_t entries = 0; std::cin >> entries;) {
    const auto start = std::chrono::steady_clock::now();
    for (; entries > 0; --entries) {
      ++index;
      ring.Emit(qtree::Event::Add({1, index}, {index > 1 ? 1U : 0U, index - 1}, index).InGroup(1));
      ring.Emit(qtree::Event::Commit({1, index}).InGroup(1));
    }
    const std::chrono::nanoseconds taken = std::chrono::steady_clock::now() - start;
    std::cout << taken.count() << '\n' << std::flush;
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 2;
}
