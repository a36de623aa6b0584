// One file that a server may be writing, replacing or removing. It is never locked or written.

#ifndef QTREE_MEMBERS_LOG_FILE_H_
#define QTREE_MEMBERS_LOG_FILE_H_

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

namespace qtree::members {

// A member's files cannot be read. MemberInput puts the member's path in front.
class FileError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// By their numbers, which give the order to read them in.
using LogFiles = std::map<std::uint64_t, std::filesystem::path>;

// Those files of a directory whose names `number_of` accepts; none if there is no such directory.
LogFiles ListNumberedFiles(
    const std::filesystem::path& directory,
    const std::function<std::optional<std::uint64_t>(std::string_view name)>& number_of);

class LogFile {
 public:
  enum class Fate : std::uint8_t { kInPlace, kRemoved, kReplaced };

  // Empty if the file is gone.
  static std::optional<LogFile> Open(const std::filesystem::path& path);

  // From offset() on, as the last Load saw it.
  [[nodiscard]] std::string_view window() const { return std::string_view(buffer_).substr(used_); }
  // Reads the window afresh, with up to this many bytes. False if the record before it is no longer
  // there: the file was cut or overwritten.
  [[nodiscard]] bool Load(std::size_t bytes);
  // Passes over one record.
  void Consume(std::size_t bytes);

  // The name that it should now have, if the server rotates its log by renaming.
  void Expect(const std::filesystem::path& path) { path_ = path; }
  // What has become of its name. It can still be read either way.
  [[nodiscard]] Fate fate() const;
  [[nodiscard]] std::uint64_t offset() const { return offset_; }
  [[nodiscard]] std::string name() const;

 private:
  // The head of a record has its checksum, in every format that we know.
  static constexpr std::size_t kAnchorBytes = 96;

  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  LogFile(std::filesystem::path path, std::FILE* file) : path_(std::move(path)), file_(file) {}
  void ReadAt(std::uint64_t offset, std::size_t bytes, std::string& out) const;

  std::filesystem::path path_;
  std::unique_ptr<std::FILE, Closer> file_;
  std::uint64_t offset_ = 0;
  std::string buffer_;
  std::size_t used_ = 0;
  std::string anchor_;  // The head of the last record.
  std::uint64_t anchor_offset_ = 0;
};

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_LOG_FILE_H_
