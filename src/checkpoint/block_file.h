// The framing of a checkpoint's two files. Numbers are little-endian.
//
//   file   = header, block...
//   header = 89 71 73 74 61 74 65, version (u8), the fields of Header (u64), XXH3-64 of all that
//   block  = size (u32), kind (u8), checksum (u64), payload
//
// A snapshot's header has 0 for both sizes. A block's checksum is the XXH3-64 of its size and kind,
// followed by three u64: the id, its offset in the file, and the XXH3-64 of its payload.

#ifndef QTREE_CHECKPOINT_BLOCK_FILE_H_
#define QTREE_CHECKPOINT_BLOCK_FILE_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace qtree::checkpoint {

struct Header {
  static constexpr std::size_t kBytes = 40;

  std::uint64_t id = 0;  // Of a snapshot and its journal. Every checksum covers it.
  std::uint64_t snapshot_bytes = 0;
  std::uint64_t synced_bytes = 0;  // Of the journal. A crash may have torn only what follows.
};

struct Block {
  static constexpr std::size_t kHeadBytes = 13;
  static constexpr std::size_t kMaxPayloadBytes = std::size_t{1} << 30;
  enum class Kind : std::uint8_t {
    kSubject = 1,
    kRecords = 2,
    kBookmark = 3,
    kFindings = 4,
    kTrees = 5
  };

  Kind kind = Kind::kRecords;
  std::string payload;
};

// Failed calls throw std::system_error, with a message that names the file.
class BlockFile {
 public:
  // Empties any file at `path`.
  static BlockFile Create(const std::string& path, std::uint64_t id);
  // Throws wire::Damaged if the header is, and std::runtime_error for a later version.
  static BlockFile Open(const std::string& path);

  BlockFile(BlockFile&& other) noexcept;
  BlockFile& operator=(BlockFile&&) = delete;
  ~BlockFile();

  // Empty if no sound block comes next.
  std::optional<Block> Read();
  void Seek(std::uint64_t offset) { offset_ = offset; }

  void Append(const Block& block);
  // Drops all that follows the offset.
  void Cut();

  // Another thread may call these two.
  void Sync() const;
  // One small write, within a sector.
  void WriteHeader(const Header& header) const;

  // These two are as at the opening.
  [[nodiscard]] const Header& header() const { return header_; }
  [[nodiscard]] std::uint64_t size_bytes() const { return size_bytes_; }
  [[nodiscard]] std::uint64_t offset() const { return offset_; }

 private:
  BlockFile(const std::string& path, int flags);

  [[nodiscard]] std::string HeadOf(const Block& block) const;
  [[nodiscard]] std::string ReadAt(std::uint64_t offset, std::size_t size) const;
  void WriteAt(std::uint64_t offset, std::string_view bytes) const;
  [[noreturn]] void Fail(const char* action) const;

  std::string path_;
  int descriptor_;
  Header header_;
  std::uint64_t size_bytes_ = 0;
  std::uint64_t offset_ = Header::kBytes;
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_BLOCK_FILE_H_
