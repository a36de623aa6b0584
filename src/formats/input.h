// What an input format implements. It joins `--input` by a line in src/cli/catalog.cc.

#ifndef QTREE_FORMATS_INPUT_H_
#define QTREE_FORMATS_INPUT_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/protocols.h"
#include "io/byte_stream.h"
#include "io/input_error.h"
#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::formats {

// Files are kept level between calls to Input::Read, so a call should deliver about this many.
inline constexpr std::size_t kBatchEvents = 512;

// Something that an input cannot show. It becomes a notice in the report, once for each kind.
struct Caveat {
  std::string kind;     // Such as "no-commit-marks".
  std::string message;  // Whole sentences. If `inconclusive`, end with the way to a firm verdict.
  bool inconclusive = false;  // It may hide a violation, so the run must not end `safe`.
};

// Where one input delivers. A `line` counts from 1, in whatever unit suits the format; 0 is none.
class Feed {
 public:
  virtual ~Feed() = default;

  // The run's protocol. Not known yet during Input::FindProtocol.
  [[nodiscard]] virtual Protocol protocol() const = 0;
  // The input names its protocol. Fails if that is unknown or disagrees, unless it is overridden.
  virtual void Declare(std::string_view protocol_name, std::uint64_t line) = 0;

  // No other input is in the run, so the order of this one's events is the run's.
  [[nodiscard]] virtual bool is_alone() const = 0;

  virtual SourceId Source(std::string_view name, std::uint64_t line) = 0;
  // Give each event its line, with Event::At. Fails on an invalid event. Overwrites the events.
  virtual void Accept(std::span<Event> events) = 0;
  virtual void NoteLost(std::uint64_t events) = 0;
  virtual void MarkPartial() = 0;
  // Where the report is another program's, this is a warning, and `inconclusive` one lost event.
  virtual void Note(const Caveat& caveat) = 0;
  virtual void UseWords(const internal::SystemWords& words) = 0;

  // These two put the file and the line in front. Pass users' text through Quoted.
  virtual void Warn(std::uint64_t line, std::string_view message) = 0;
  [[nodiscard]] virtual io::InputError Error(std::uint64_t line, std::string_view cause) const = 0;

  // Whether the run would rather lose a bad line than end.
  [[nodiscard]] virtual bool skips_bad_lines() const { return false; }
  // Throws the Error, or else reports it and counts one event as lost.
  virtual void Refuse(std::uint64_t line, std::string_view cause) { throw Error(line, cause); }
};

// Which part of a longer stream a file holds, as after rotation.
struct Sequence {
  std::uint64_t stream = 0;
  std::uint64_t index = 0;
};

// One file or directory, read a little at a time.
class Input {
 public:
  virtual ~Input() = default;

  // Calls Feed::Declare if the start of the input names a protocol, and delivers nothing. Called
  // before Read, again while it returns kIdle, and only if the protocol is still unknown.
  virtual io::Flow FindProtocol(Feed& feed) = 0;
  // May be called before Read, for a regular file. It delivers nothing either.
  virtual std::optional<Sequence> FindSequence(Feed& /*feed*/) { return std::nullopt; }
  // Delivers the next few events. It does not sleep: the reader does, when every input is idle.
  virtual io::Flow Read(Feed& feed) = 0;
  // From 0 to 1, or negative if unknown.
  [[nodiscard]] virtual double fraction_read() const { return -1; }
};

// Signed messages that show a replica to have broken a rule.
struct Proof {
  std::string culprit;
  Rule rule = Rule::kDoubleVote;
  std::string json;  // One object, on one line.
};

class TextPages;

struct InputFile {
  std::string path;
  bool follow = false;                    // At the end of the data, return kIdle rather than kEnd.
  std::unique_ptr<io::ByteStream> bytes;  // Null for a directory.
  std::size_t look_ahead_bytes = 0;       // How far past the first event FindProtocol may search.
  std::string ask = {};  // HOST:PORT, where the user lets us ask the member what is committed.
  TextPages* texts = nullptr;            // For the texts of hashed values, if anyone wants them.
  std::vector<Proof>* proofs = nullptr;  // Likewise. The format limits how many it adds.
};

// Made afresh for each run, so that the files of a run may share state through it.
struct Format {
  std::string name;
  // Whether this is the format, when `--input` is not given. The window of `bytes` holds the first
  // line, or its first 4 KiB. May be null.
  std::function<bool(const InputFile&)> recognises;
  std::function<std::unique_ptr<Input>(InputFile)> open;
  // Called after the last input has ended, while their feeds still work. May be null.
  std::function<void()> finish = nullptr;
  bool reads_directories = false;
  bool asks = false;  // Whether it has a use for InputFile::ask.
};

using FormatMaker = Format (*)();

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_INPUT_H_
