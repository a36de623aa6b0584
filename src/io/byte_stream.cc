#include "io/byte_stream.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <utility>

namespace qtree::io {

ByteStream::ByteStream(std::unique_ptr<ByteSource> source, std::size_t buffer_bytes)
    : source_(std::move(source)),
      read_bytes_(std::max<std::size_t>(buffer_bytes, 64)),
      buffer_(read_bytes_ + kPaddingBytes) {}

Flow ByteStream::Fill() {
  if (ended_) return Flow::kEnd;
  const std::size_t kept = end_ - begin_;
  if (begin_ > 0) std::memmove(buffer_.data(), buffer_.data() + begin_, kept);
  begin_ = 0;
  end_ = kept;

  // The buffer is larger than usual only while it holds a long line.
  const bool usual = kept <= read_bytes_ / 2;
  buffer_.resize((usual ? 0 : kept) + read_bytes_ + kPaddingBytes);
  if (usual) buffer_.shrink_to_fit();

  const auto [flow, bytes] =
      source_->Read({buffer_.data() + end_, buffer_.size() - kPaddingBytes - end_});
  end_ += bytes;
  std::memset(buffer_.data() + end_, 0, kPaddingBytes);
  ended_ = flow == Flow::kEnd;
  return flow;
}

Flow ByteStream::NextLine(std::string_view& line) {
  std::size_t newline = window().find('\n', searched_bytes_);
  while (newline == std::string_view::npos) {
    searched_bytes_ = window().size();
    if (searched_bytes_ > kMaxLineBytes) break;
    const Flow flow = Fill();
    if (flow == Flow::kIdle || window().empty()) return flow;
    if (flow == Flow::kEnd) break;
    newline = window().find('\n', searched_bytes_);
  }
  line = window().substr(0, newline);
  if (line.size() > kMaxLineBytes) throw std::length_error("the line is longer than 16 MiB");
  Consume(line.size() + (newline == std::string_view::npos ? 0 : 1));
  searched_bytes_ = 0;
  if (line.ends_with('\r')) line.remove_suffix(1);
  return Flow::kMore;
}

}  // namespace qtree::io
