#include "checkpoint/block_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <stdexcept>
#include <system_error>
#include <utility>

#include "base/text.h"
#include "base/wire.h"
#include "qtree/event.h"

namespace qtree::checkpoint {
namespace {

constexpr std::string_view kMagic = "\x89qstate";
constexpr unsigned kVersion = 3;

std::string EncodeHeader(const Header& header, std::uint64_t version = kVersion) {
  std::string bytes(kMagic);
  wire::PutFixed(bytes, version, 1);
  for (const std::uint64_t number : {header.id, header.snapshot_bytes, header.synced_bytes}) {
    wire::PutFixed(bytes, number, 8);
  }
  wire::PutFixed(bytes, Digest(bytes), 8);
  return bytes;
}

}  // namespace

BlockFile::BlockFile(const std::string& path, int flags)
    : path_(path), descriptor_(open(path.c_str(), O_RDWR | O_CLOEXEC | flags, 0666)) {
  if (descriptor_ < 0) Fail("open");
}

BlockFile::BlockFile(BlockFile&& other) noexcept
    : path_(std::move(other.path_)),
      descriptor_(std::exchange(other.descriptor_, -1)),
      header_(other.header_),
      size_bytes_(other.size_bytes_),
      offset_(other.offset_) {}

BlockFile::~BlockFile() {
  if (descriptor_ >= 0) close(descriptor_);
}

BlockFile BlockFile::Create(const std::string& path, std::uint64_t id) {
  BlockFile file(path, O_CREAT | O_TRUNC | O_NOFOLLOW);
  file.header_.id = id;
  file.WriteHeader(file.header_);
  return file;
}

BlockFile BlockFile::Open(const std::string& path) {
  BlockFile file(path, 0);
  struct stat status = {};
  if (fstat(file.descriptor_, &status) != 0) file.Fail("read");
  file.size_bytes_ = status.st_size;
  if (file.size_bytes_ < Header::kBytes) throw wire::Damaged("it is cut short");

  const std::string bytes = file.ReadAt(0, Header::kBytes);
  std::string_view in = bytes;
  if (wire::GetBytes(in, kMagic.size()) != kMagic) {
    throw wire::Damaged("it does not start as a checkpoint does");
  }
  const std::uint64_t version = wire::GetFixed(in, 1);
  if (version > kVersion) {
    throw std::runtime_error(internal::Printable(path) + " is a checkpoint of version " +
                             std::to_string(version) + ", and this qtree reads up to version " +
                             std::to_string(kVersion));
  }
  file.header_ = {wire::GetFixed(in, 8), wire::GetFixed(in, 8), wire::GetFixed(in, 8)};
  if (bytes != EncodeHeader(file.header_, version)) {
    throw wire::Damaged("its header fails its checksum");
  }
  return file;
}

// The checksum covers the block's place too, so that stale bytes on a disk cannot pass for one.
std::string BlockFile::HeadOf(const Block& block) const {
  std::string head;
  wire::PutFixed(head, block.payload.size(), 4);
  wire::PutFixed(head, static_cast<std::uint8_t>(block.kind), 1);
  std::string covered = head;
  for (const std::uint64_t number : {header_.id, offset_, Digest(block.payload)}) {
    wire::PutFixed(covered, number, 8);
  }
  wire::PutFixed(head, Digest(covered), 8);
  return head;
}

std::optional<Block> BlockFile::Read() {
  const std::uint64_t start = offset_ + Block::kHeadBytes;
  if (start > size_bytes_) return std::nullopt;
  const std::string head = ReadAt(offset_, Block::kHeadBytes);
  std::string_view in = head;
  const std::uint64_t size = wire::GetFixed(in, 4);
  if (size > size_bytes_ - start || size > Block::kMaxPayloadBytes) return std::nullopt;
  Block block = {static_cast<Block::Kind>(wire::GetFixed(in, 1)), ReadAt(start, size)};
  if (head != HeadOf(block)) return std::nullopt;
  offset_ = start + size;
  return block;
}

void BlockFile::Append(const Block& block) {
  if (block.payload.size() > Block::kMaxPayloadBytes) {
    errno = EFBIG;
    Fail("write");
  }
  WriteAt(offset_, HeadOf(block));
  WriteAt(offset_ + Block::kHeadBytes, block.payload);
  offset_ += Block::kHeadBytes + block.payload.size();
}

void BlockFile::Cut() {
  if (ftruncate(descriptor_, static_cast<off_t>(offset_)) != 0) Fail("write");
}

void BlockFile::Sync() const {
  if (fdatasync(descriptor_) != 0) Fail("write");
}

void BlockFile::WriteHeader(const Header& header) const { WriteAt(0, EncodeHeader(header)); }

std::string BlockFile::ReadAt(std::uint64_t offset, std::size_t size) const {
  std::string bytes(size, '\0');
  for (std::size_t done = 0; done < size;) {
    const ssize_t count =
        pread(descriptor_, &bytes[done], size - done, static_cast<off_t>(offset + done));
    if (count == 0) throw wire::Damaged("it is cut short");
    if (count < 0 && errno != EINTR) Fail("read");
    if (count > 0) done += count;
  }
  return bytes;
}

void BlockFile::WriteAt(std::uint64_t offset, std::string_view bytes) const {
  for (std::size_t done = 0; done < bytes.size();) {
    const ssize_t count =
        pwrite(descriptor_, &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
    if (count < 0 && errno != EINTR) Fail("write");
    if (count > 0) done += count;
  }
}

void BlockFile::Fail(const char* action) const {
  const int error = errno;
  throw std::system_error(error, std::generic_category(),
                          std::string("cannot ") + action + " " + internal::Printable(path_));
}

}  // namespace qtree::checkpoint
