// Scratch files for tests.

#ifndef QTREE_TESTS_SUPPORT_FILES_H_
#define QTREE_TESTS_SUPPORT_FILES_H_

#include <map>
#include <string>
#include <string_view>

namespace qtree::test {

// Both throw on failure.
std::string ReadFile(const std::string& path);
void WriteFile(const std::string& path, std::string_view bytes);

// Every file below `path`, by its relative name. One that is removed meanwhile is left out.
std::map<std::string, std::string> ReadDirectory(const std::string& path);

// A new directory, removed with its contents by the destructor.
class TempDir {
 public:
  TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;
  ~TempDir();

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] std::string Path(std::string_view name) const;
  // Returns the file's path.
  std::string Write(std::string_view name, std::string_view bytes) const;

 private:
  std::string path_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_SUPPORT_FILES_H_
