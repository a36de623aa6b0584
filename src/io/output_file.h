// A file being written, whose every failure is reported.

#ifndef QTREE_IO_OUTPUT_FILE_H_
#define QTREE_IO_OUTPUT_FILE_H_

#include <cstdint>
#include <string>
#include <string_view>

namespace qtree::io {

// Unbuffered. Throws std::system_error, with a message that names the file.
class OutputFile {
 public:
  // Creates or empties the file. "-" is standard output.
  explicit OutputFile(const std::string& path);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  // After a failure, a regular file is as it was before the call.
  void Write(std::string_view bytes);
  // Some file systems report a failed write only now.
  void Close();

  [[nodiscard]] std::uint64_t size_bytes() const { return size_bytes_; }

 private:
  [[noreturn]] void Fail() const;

  std::string name_;
  bool owned_;
  int descriptor_;
  std::uint64_t size_bytes_ = 0;
  int lasting_error_ = 0;  // Set once half a write could not be taken back.
};

}  // namespace qtree::io

#endif  // QTREE_IO_OUTPUT_FILE_H_
