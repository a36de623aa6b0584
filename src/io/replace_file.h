// Output files that are never seen half written.

#ifndef QTREE_IO_REPLACE_FILE_H_
#define QTREE_IO_REPLACE_FILE_H_

#include <unistd.h>

#include <filesystem>
#include <span>
#include <string>
#include <system_error>

#include "io/input_error.h"

namespace qtree::io {

// Standard output, a pipe, a device or a link: renaming would not reach what it stands for.
inline bool IsWrittenInPlace(const std::string& path) {
  std::error_code absent;
  const std::filesystem::file_status status = std::filesystem::symlink_status(path, absent);
  return path == "-" || (exists(status) && !is_regular_file(status));
}

// Calls `write` with the path to write to. If it throws, a regular file stays as it was.
template <typename Write>
void ReplaceFile(const std::string& path, const Write& write) {
  if (IsWrittenInPlace(path)) return write(path);
  const std::string unfinished = path + ".unfinished-" + std::to_string(getpid());
  try {
    write(unfinished);
    std::filesystem::rename(unfinished, path);
  } catch (...) {
    std::error_code ignored;
    std::filesystem::remove(unfinished, ignored);
    throw;
  }
}

// Throws InputError now, rather than after a long run, if `path` cannot be written or is one of
// the files that the command also uses.
inline void CheckOutputPath(const std::string& path, std::span<const std::string> others) {
  namespace fs = std::filesystem;
  if (path == "-") return;
  std::error_code absent;
  const auto resolved = [&](const std::string& name) {
    return fs::weakly_canonical(fs::absolute(name), absent);
  };
  for (const std::string& other : others) {
    if (other.empty()) continue;
    const bool same = other == "-"
                          ? fs::equivalent("/dev/stdin", path, absent)
                          : fs::equivalent(other, path, absent) ||
                                (!fs::exists(path, absent) && resolved(other) == resolved(path));
    if (same && !fs::is_character_file(path, absent)) {
      throw InputError(path + ": the output would overwrite the input, or another output");
    }
  }
  if (fs::is_directory(path, absent)) throw InputError("cannot write " + path + ": a directory");
  if (IsWrittenInPlace(path)) return;
  if (access((fs::absolute(path).parent_path() / ".").c_str(), W_OK) != 0) {
    throw InputError("cannot write " + path + ": " + std::generic_category().message(errno));
  }
}

}  // namespace qtree::io

#endif  // QTREE_IO_REPLACE_FILE_H_
