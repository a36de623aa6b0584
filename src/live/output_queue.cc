#include "live/output_queue.h"

#include <unistd.h>

#include <cerrno>
#include <climits>
#include <string>

namespace qtree::live {
namespace {

// Returns an errno. Not through stdio, whose locks and buffers would stall the exit too.
int WriteAll(int descriptor, std::string_view text) {
  while (!text.empty()) {
    const ssize_t written = write(descriptor, text.data(), text.size());
    if (written < 0 && errno != EINTR) return errno;
    if (written > 0) text.remove_prefix(written);
  }
  return 0;
}

}  // namespace

bool OutputQueue::Offer(std::string_view text) {
  if (background_.held_bytes() >= kCapacityBytes) return false;
  Post(text);
  return true;
}

void OutputQueue::Post(std::string_view text) {
  // In small pieces, to tell a slow reader from a stalled one.
  for (std::size_t done = 0; done < text.size(); done += PIPE_BUF) {
    const std::string_view piece = text.substr(done, PIPE_BUF);
    background_.Post([descriptor = descriptor_, error = error_,
                      bytes = std::string(piece)] { *error = WriteAll(descriptor, bytes); },
                     piece.size());
  }
}

}  // namespace qtree::live
