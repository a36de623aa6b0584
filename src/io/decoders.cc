#include "io/decoders.h"

#include <fmt/format.h>
#include <iconv.h>
#include <zstd.h>
#include <zstd_errors.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <new>
#include <string_view>
#include <utility>

#define ZLIB_CONST
#include <zlib.h>

#include "io/input_error.h"

namespace qtree::io {
namespace {

using std::string_view_literals::operator""sv;

class Decoder : public ByteSource {
 public:
  Decoder(std::unique_ptr<ByteStream> in, std::string name)
      : in_(std::move(in)), name_(std::move(name)) {}
  Decoder(const Decoder&) = delete;
  Decoder& operator=(const Decoder&) = delete;

  Result Read(std::span<char> out) final {
    while (true) {
      const Step step = Decode(in_->window(), out);
      in_->Consume(step.consumed);
      if (step.produced > 0) return {Flow::kMore, step.produced};
      if (step.consumed > 0) continue;
      if (const Flow flow = in_->Fill(); flow != Flow::kMore) return {flow};
    }
  }

  [[nodiscard]] bool cut_short() const final {
    return in_frame_ || !in_->window().empty() || in_->cut_short();
  }
  [[nodiscard]] double fraction_read() const final { return in_->fraction_read(); }

 protected:
  struct Step {
    std::size_t consumed = 0;
    std::size_t produced = 0;
  };

  virtual Step Decode(std::string_view in, std::span<char> out) = 0;

  [[nodiscard]] const std::string& name() const { return name_; }

  bool in_frame_ = false;

 private:
  std::unique_ptr<ByteStream> in_;
  std::string name_;
};

class GzipDecoder final : public Decoder {
 public:
  GzipDecoder(std::unique_ptr<ByteStream> in, const DecodeOptions& options)
      : Decoder(std::move(in), options.name) {
    constexpr int kGzipWrapper = 16;
    if (inflateInit2(&state_, kGzipWrapper + MAX_WBITS) != Z_OK) throw std::bad_alloc();
  }
  ~GzipDecoder() override { inflateEnd(&state_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    if (!in_frame_ && (in.empty() || in[0] == 0)) {  // gzip allows padding between members.
      return {std::min(in.find_first_not_of('\0'), in.size()), 0};
    }
    state_.next_in = reinterpret_cast<const Bytef*>(in.data());
    state_.avail_in = static_cast<uInt>(in.size());
    state_.next_out = reinterpret_cast<Bytef*>(out.data());
    state_.avail_out = static_cast<uInt>(out.size());
    const int status = inflate(&state_, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR) {
      throw InputError(fmt::format("{}: the gzip data is damaged: {}", name(),
                                   state_.msg != nullptr ? state_.msg : zError(status)));
    }
    const Step step = {in.size() - state_.avail_in, out.size() - state_.avail_out};
    in_frame_ = status != Z_STREAM_END;
    if (!in_frame_) inflateReset(&state_);
    return step;
  }

  z_stream state_ = {};
};

class ZstdDecoder final : public Decoder {
 public:
  ZstdDecoder(std::unique_ptr<ByteStream> in, const DecodeOptions& options)
      : Decoder(std::move(in), options.name), state_(ZSTD_createDCtx()) {
    if (state_ == nullptr) throw std::bad_alloc();
    const int window_bits = static_cast<int>(std::bit_width(options.zstd_window_bytes)) - 1;
    // Every level up to 19 fits in 2^23 bytes.
    ZSTD_DCtx_setParameter(state_, ZSTD_d_windowLogMax, std::clamp(window_bits, 23, 31));
  }
  ~ZstdDecoder() override { ZSTD_freeDCtx(state_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    // zstd takes many calls without progress for an error, so wait for input once it is drained.
    if (in.empty() && drained_) return {};
    ZSTD_inBuffer from = {in.data(), in.size(), 0};
    ZSTD_outBuffer to = {out.data(), out.size(), 0};
    const std::size_t status = ZSTD_decompressStream(state_, &to, &from);
    if (ZSTD_getErrorCode(status) == ZSTD_error_frameParameter_windowTooLarge) {
      throw InputError(name() +
                       ": its zstd window is too large for the memory budget; raise --memory, or "
                       "decompress the file first");
    }
    if (ZSTD_isError(status) != 0) {
      throw InputError(name() + ": the zstd data is damaged: " + ZSTD_getErrorName(status));
    }
    in_frame_ = status != 0;
    drained_ = !in_frame_ || to.pos < to.size;
    return {from.pos, to.pos};
  }

  ZSTD_DCtx* state_;
  bool drained_ = true;
};

// To UTF-8. A byte-order mark passes through, and is skipped later as in any UTF-8 file.
class TextDecoder final : public Decoder {
 public:
  TextDecoder(std::unique_ptr<ByteStream> in, const DecodeOptions& options, const char* encoding)
      : Decoder(std::move(in), options.name),
        encoding_(encoding),
        state_(iconv_open("UTF-8", encoding)) {
    if (reinterpret_cast<std::intptr_t>(state_) == -1) {
      throw InputError(
          fmt::format("{}: this system cannot decode {}; save it as UTF-8", name(), encoding));
    }
  }
  ~TextDecoder() override { iconv_close(state_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    char* from = const_cast<char*>(in.data());  // iconv does not write through it.
    char* to = out.data();
    std::size_t from_left = in.size();
    std::size_t to_left = out.size();
    const bool invalid =
        iconv(state_, &from, &from_left, &to, &to_left) == SIZE_MAX && errno == EILSEQ;
    line_ += std::count(out.data(), to, '\n');
    if (invalid && to == out.data()) {
      throw InputError(fmt::format("{}:{}: the text is not valid {}", name(), line_, encoding_));
    }
    return {in.size() - from_left, out.size() - to_left};
  }

  const char* encoding_;
  iconv_t state_;
  std::uint64_t line_ = 1;
};

bool IsZstd(std::string_view head) {
  const bool skippable_frame =
      head.size() >= 4 && (head[0] & 0xf0) == 0x50 && head.substr(1, 3) == "\x2a\x4d\x18";
  return skippable_frame || head.starts_with("\x28\xb5\x2f\xfd");
}

// By the byte-order mark, or by where the zeros fall in the first characters of JSON text.
const char* WideEncoding(std::string_view head) {
  if (head.starts_with("\xff\xfe\0\0"sv) || head.starts_with("{\0\0\0\"\0\0\0"sv))
    return "UTF-32LE";
  if (head.starts_with("\0\0\xfe\xff"sv) || head.starts_with("\0\0\0{"sv)) return "UTF-32BE";
  if (head.starts_with("\xff\xfe")) return "UTF-16LE";
  if (head.starts_with("\xfe\xff")) return "UTF-16BE";
  if (head.size() < 4) return nullptr;
  const auto opens_json = [](char c) { return "{[ \t\r\n"sv.find(c) != std::string_view::npos; };
  if (opens_json(head[0]) && head[1] == 0 && head[2] != 0 && head[3] == 0) return "UTF-16LE";
  if (head[0] == 0 && opens_json(head[1]) && head[2] == 0 && head[3] != 0) return "UTF-16BE";
  return nullptr;
}

void RefuseArchives(std::string_view head, const std::string& name) {
  struct Archive {
    std::size_t offset;
    std::string_view magic;
    std::string_view kind;
    std::string_view remedy;
  };
  static constexpr std::array<Archive, 5> kArchives = {{
      {0, "\xfd\x37zXZ", "xz data", "pipe it in with `xz -dc`"},
      {0, "BZh", "bzip2 data", "pipe it in with `bzip2 -dc`"},
      {0, "\x04\x22\x4d\x18", "lz4 data", "pipe it in with `lz4 -dc`"},
      {0, "PK\x03\x04", "a zip archive", "unpack it and name the traces inside"},
      {256, "\0ustar"sv, "a tar archive", "unpack it and name the traces inside"},
  }};
  for (const auto& [offset, magic, kind, remedy] : kArchives) {
    if (head.size() > offset && head.substr(offset).starts_with(magic)) {
      throw InputError(fmt::format("{}: this is {}; {}", name, kind, remedy));
    }
  }
}

template <typename Kind, typename... Settings>
std::unique_ptr<ByteStream> Through(std::unique_ptr<ByteStream> in, const DecodeOptions& options,
                                    Settings... settings) {
  return std::make_unique<ByteStream>(std::make_unique<Kind>(std::move(in), options, settings...),
                                      options.buffer_bytes);
}

// Waits for no more than a live writer is sure to send.
std::string_view Head(ByteStream& stream, const DecodeOptions& options, bool whole_line) {
  const auto enough = [&](std::string_view head) {
    if (head.size() < 4) return false;
    return !whole_line || head.size() >= 4096 || head.find('\n') != std::string_view::npos;
  };
  while (!enough(stream.window())) {
    const Flow flow = stream.Fill();
    if (flow == Flow::kEnd || (flow == Flow::kIdle && !options.keep_waiting())) break;
  }
  return stream.window();
}

}  // namespace

std::unique_ptr<ByteStream> Decoded(std::unique_ptr<ByteStream> stream,
                                    const DecodeOptions& options) {
  constexpr int kMaxCompressions = 2;  // Log rotation often compresses what already was.
  for (int layer = 0; layer < kMaxCompressions; ++layer) {
    const std::string_view head = Head(*stream, options, false);
    if (head.starts_with("\x1f\x8b")) {
      stream = Through<GzipDecoder>(std::move(stream), options);
    } else if (IsZstd(head)) {
      stream = Through<ZstdDecoder>(std::move(stream), options);
    }
  }
  if (const char* encoding = WideEncoding(Head(*stream, options, false))) {
    stream = Through<TextDecoder>(std::move(stream), options, encoding);
  }
  RefuseArchives(Head(*stream, options, true), options.name);
  return stream;
}

}  // namespace qtree::io
