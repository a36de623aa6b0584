// An input that reads the log of one member of a real system, to its end or as it grows.
//
// A system gives the layout of its files and the meaning of their records. This batches the events,
// waits, and tells the user of every end, hole and error, so that following never stops unnoticed.

#ifndef QTREE_MEMBERS_MEMBER_INPUT_H_
#define QTREE_MEMBERS_MEMBER_INPUT_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "formats/input.h"
#include "members/event_list.h"
#include "members/log_reader.h"
#include "qtree/event.h"

namespace qtree::members {

// Literals, for messages.
struct System {
  std::string_view name;  // "etcd"
  Protocol protocol;
  std::string_view no_files;  // The error for a path with no log: what to give instead.
};

// Fails if --protocol names another.
void RequireProtocol(const formats::Feed& feed, std::string_view system, Protocol protocol);

class MemberInput : public formats::Input, protected LogLayout {
 public:
  io::Flow FindProtocol(formats::Feed& feed) final;
  io::Flow Read(formats::Feed& feed) final;
  [[nodiscard]] double fraction_read() const final { return reader_.fraction_read(); }

 protected:
  MemberInput(const System& system, const formats::InputFile& file)
      : system_(system), path_(file.path), follow_(file.follow) {}

  // Each of these may emit to events(), and throw FileError.

  // Before the first file is opened.
  virtual void Begin(formats::Feed& /*feed*/) {}
  // The records that follow are of this file.
  virtual void BeginFile(formats::Feed& /*feed*/, std::uint64_t /*number*/) {}
  // The record that Decode has just accepted. events().line counts them.
  virtual void TakeRecord(formats::Feed& feed) = 0;
  // The log is about to be read again from its oldest file: it was compacted, cut or rolled back.
  virtual void Rewind(formats::Feed& feed) = 0;
  // No next record is coming soon: the log has ended, failed, or been quiet for a second.
  virtual void Settle(formats::Feed& /*feed*/) {}
  // A followed log has nothing new. Called many times a second.
  virtual void Idle(formats::Feed& /*feed*/) {}
  // Whether a member that has not begun its log is no error.
  [[nodiscard]] virtual bool MayHaveNoFiles() const { return false; }

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] bool follows() const { return follow_; }
  EventList& events() { return events_; }
  // "FILE, byte N: TEXT", for the record at hand.
  [[nodiscard]] std::string Here(std::string_view text) const;

 private:
  using Clock = std::chrono::steady_clock;
  using Status = LogReader::Status;

  io::Flow ReadBatch(formats::Feed& feed);
  io::Flow AtEnd(formats::Feed& feed, Status status);
  void Complain(formats::Feed& feed, Status status);

  System system_;
  std::string path_;
  bool follow_;
  LogReader reader_{*this};
  EventList events_;
  bool begun_ = false;
  bool found_files_ = false;
  Clock::time_point last_progress_ = Clock::now();
  std::optional<Status> complaint_;  // Made since the last record.
};

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_MEMBER_INPUT_H_
