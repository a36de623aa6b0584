// A bulletin as bytes. docs/bulletins.md has the layout.

#ifndef QTREE_BULLETIN_FORMAT_H_
#define QTREE_BULLETIN_FORMAT_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/model.h"
#include "check/account/value_sum.h"
#include "qtree/event.h"

namespace qtree::bulletin {

inline constexpr std::size_t kMaxBytes = 512;

// An event as monitors share it. Their ids for a source differ, so it goes by its name.
struct Note {
  // Whatever the ids and positions.
  bool SaysTheSameAs(const Note& other) const {
    return event.round == other.event.round && event.From(0).At(0) == other.event.From(0).At(0) &&
           source == other.source;
  }

  Event event;
  std::string source;
  bool on_trunk = false;          // Its round is committed, or is an ancestor of one that is.
  std::uint64_t retirements = 0;  // Of a promise: how often its source had been retired before.
};

// A long name gives way to its start and its hash, so that it stays apart from every other.
std::string ShortName(std::string name);

// Its count is not sent.
struct Sum {
  internal::ValueSum sum;
  bool is_offer = false;  // It was not asked for, and asks for an answer.
};

// Takes an entry as a sum names it.
inline Event ApplyOf(Round entry, Protocol protocol) {
  return internal::IsLog(protocol) ? Event::Apply(entry)
                                   : Event::Apply(kRoot).InInstance(entry.minor);
}

struct Heading {
  Protocol protocol = Protocol::kPaxos;
  std::uint32_t sender = 0;  // Differs from monitor to monitor.
  std::uint64_t group = 0;
  bool is_blank = true;  // The sender has yet to look at the group, and the rest means nothing.
  bool indexed = false;
  std::uint32_t resets = 0;
  std::string name = {};  // The source that the sender watches.
};

struct Bulletin {
  Heading heading;
  std::vector<Note> notes = {};
  std::vector<Sum> sums = {};
};

// Takes one from the front of `in`. Throws wire::Damaged.
Bulletin Read(std::string_view& in);

class Writer {
 public:
  explicit Writer(const Heading& heading);

  // False if there is no room. A repeat is left out, and so is an event that cannot be checked.
  bool Add(const Note& note);
  bool Add(const Sum& sum);
  static std::size_t BytesOf(const Sum& sum);

  std::size_t room_bytes() const;
  std::string Finish() &&;

 private:
  bool Append(std::string_view record);

  Protocol protocol_;
  std::string bytes_;
  std::vector<std::string> names_;
  std::vector<Note> notes_;
  std::vector<std::string> sums_;
};

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_FORMAT_H_
