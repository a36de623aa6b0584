// What a checkpoint's blocks hold. A block can be read only after those before it.
//
//   subject  = text, such as "shm:orders as raft"
//   bookmark = as varints, the doubts and the incidents printed; then the input's own, versioned
//   findings = one findings record. The journal's last replaces the snapshot's.
//   trees    = see trees/album_format.cc. The journal's last is given the events that follow it.
//   records  = any of these, by their first byte:
//     0 to 7   an event with that op: see event_codec.h
//     8        the codec's predictions start again from zeros
//     9        the name of the next source, from 1, after its length as a varint
//     10       a fact: its kind (u8), an event, and four varints
//     12       findings: counts by rule, listed violations and incidents. 11 before version 3.
//
// A journal is a subject, and then names, events and findings, with a bookmark up to ten times a
// second. What follows the last bookmark is ignored. A snapshot is names, findings, and what each
// worker recited.

#ifndef QTREE_CHECKPOINT_RECORDS_H_
#define QTREE_CHECKPOINT_RECORDS_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "check/account/facts.h"
#include "checkpoint/block_file.h"
#include "checkpoint/event_codec.h"
#include "report/collector.h"

namespace qtree::checkpoint {

// Ends a stretch of the journal that a successor may use.
struct Bookmark {
  std::string input;  // See Resumable.
  internal::Collector::Doubts doubts;
  std::uint64_t announced_incidents = 0;

  friend bool operator==(const Bookmark&, const Bookmark&) = default;
};

Block EncodeBookmark(const Bookmark& bookmark);
// Throws wire::Damaged.
Bookmark DecodeBookmark(std::string_view payload);

// One record, which a new RecordReader can read.
Block EncodeFindings(Protocol protocol, const internal::Collector::Findings& findings);

class RecordWriter final : public internal::FactSink {
 public:
  RecordWriter(Protocol protocol, std::function<void(Block)> on_block);

  void Accept(std::span<const Event> events) override;
  void Note(const internal::Fact& fact) override;
  // Of the source with the next id.
  void NoteName(std::string_view name);
  void NoteFindings(const internal::Collector::Findings& findings);

  // What follows can be read without what came before.
  void StartAfresh();
  void Flush();

 private:
  static constexpr std::size_t kBlockBytes = 64 << 10;

  void PutEvent(std::string& record, const Event& event);
  void PutFinding(std::string& record, const internal::Finding& finding);
  void Put(std::string_view record);

  const Protocol protocol_;
  const std::function<void(Block)> on_block_;
  EventCodec codec_;
  std::string buffer_ = std::string(kBlockBytes, '\0');
  std::size_t used_bytes_ = 0;
};

class RecordReader {
 public:
  class Sink : public internal::FactSink {
   public:
    virtual void NoteName(std::string_view name) = 0;
    virtual void NoteFindings(const internal::Collector::Findings& findings) = 0;
  };

  RecordReader(Protocol protocol, Sink& sink)
      : protocol_(protocol), sink_(sink), codec_(protocol) {}

  // Throws wire::Damaged.
  void Read(std::string_view payload);

 private:
  static constexpr std::size_t kBatchEvents = 256;

  void ReadOther(std::string_view& in);
  internal::Finding GetFinding(std::string_view& in);
  internal::Incidents::Record GetIncident(std::string_view& in);
  internal::Collector::Findings GetFindings(std::string_view& in, bool has_cases);

  const Protocol protocol_;
  Sink& sink_;
  EventCodec codec_;
  std::vector<Event> batch_;
  bool names_culprits_ = false;  // Of the last finding.
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_RECORDS_H_
