// Finds the JSON objects in a trace, be they one to a line, indented, or in an array.

#ifndef QTREE_FORMATS_JSONL_SPLITTER_H_
#define QTREE_FORMATS_JSONL_SPLITTER_H_

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace qtree::formats {

inline constexpr int kMaxJsonDepth = 256;

// It only matches brackets, and leaves the rest of the grammar to JsonFields. Throws BadLine.
class JsonSplitter {
 public:
  struct Piece {
    std::size_t bytes = 0;  // To consume. 0 asks for the same text again, with more after it.
    bool is_object = false;
  };

  Piece Next(std::string_view text);

  // After a BadLine, with the text still at the fault: Next goes on from the end of that line.
  void AbandonLine();

  // Call at the end of input, with the text that is left. True if the writer was cut off.
  [[nodiscard]] bool EndsTorn(std::string_view rest) const;

  // Whether the caller may take whole lines by itself; it then calls SkipLines.
  [[nodiscard]] bool between_lines() const {
    return scanned_bytes_ == 0 && object_lines_ == 0 && !after_return_ &&
           context_ == Context::kLines;
  }
  void SkipLines(std::uint64_t lines) { line_ += lines; }

  // Where the latest object, or the fault, begins.
  [[nodiscard]] std::uint64_t line() const { return line_; }

 private:
  enum class Context : std::uint8_t { kBeforeArray, kInArray, kLines, kZeros, kBadLine };

  std::size_t SkipSeparators(std::string_view text);
  std::size_t MatchBrackets(std::string_view text);

  Context context_ = Context::kBeforeArray;
  std::uint64_t line_ = 1;
  bool after_return_ = false;  // A bare carriage return ends a line if an object follows it.

  // How far the current object has been matched.
  std::size_t scanned_bytes_ = 0;
  std::uint64_t object_lines_ = 0;
  int depth_ = 0;
  bool in_string_ = false;
  bool escaped_ = false;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_SPLITTER_H_
