#include "members/member_input.h"

#include <fmt/format.h>

#include <cstddef>
#include <thread>

namespace qtree::members {
namespace {

using formats::Feed;
using io::Flow;

// A followed member that writes nothing for this long is not in the middle of a step.
constexpr std::chrono::seconds kQuiet{1};

}  // namespace

void RequireProtocol(const Feed& feed, std::string_view system, Protocol protocol) {
  if (feed.protocol() == protocol) return;
  throw feed.Error(0, fmt::format("{} runs {}; leave out --protocol", system, Name(protocol)));
}

Flow MemberInput::FindProtocol(Feed& feed) {
  feed.Declare(Name(system_.protocol), 0);
  return Flow::kEnd;
}

Flow MemberInput::Read(Feed& feed) {
  try {
    if (!std::exchange(begun_, true)) {
      RequireProtocol(feed, system_.name, system_.protocol);
      feed.MarkPartial();  // What is stored lags, and members are read at different moments.
      Begin(feed);
    }
    const Flow flow = ReadBatch(feed);
    events_.DeliverTo(feed);
    return flow;
  } catch (const FileError& error) {
    Settle(feed);
    events_.DeliverTo(feed);
    throw feed.Error(0, error.what());
  }
}

std::string MemberInput::Here(std::string_view text) const {
  return fmt::format("{}: {}", reader_.Where(), text);
}

Flow MemberInput::ReadBatch(Feed& feed) {
  for (std::size_t steps = 0; steps < formats::kBatchEvents; ++steps) {
    const Status status = reader_.Next();
    if (status == Status::kRecord) {
      ++events_.line;
      complaint_.reset();
      TakeRecord(feed);
    } else if (status == Status::kNextFile) {
      found_files_ = true;
      BeginFile(feed, reader_.file_number());
    } else if (status == Status::kRewound) {
      Rewind(feed);
      events_.line = 0;
    } else if (steps == 0) {
      return AtEnd(feed, status);
    } else {
      break;
    }
  }
  last_progress_ = Clock::now();
  return Flow::kMore;
}

Flow MemberInput::AtEnd(Feed& feed, Status status) {
  if (status == Status::kUnsure) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));  // Only followers are paced.
    return Flow::kIdle;
  }
  if (status == Status::kNoFiles && !found_files_ && MayHaveNoFiles()) {
    if (Clock::now() - last_progress_ >= kQuiet) Settle(feed);
    return follow_ ? Flow::kIdle : Flow::kEnd;
  }
  if (status == Status::kNoFiles && !(follow_ && found_files_)) {
    throw FileError(std::string(system_.no_files));
  }
  if (!follow_ && events_.line == 0 && !MayHaveNoFiles())
    throw FileError(Here("the log has no records"));
  if (follow_) Idle(feed);
  if (status == Status::kHole) Complain(feed, status);
  if (!follow_ || Clock::now() - last_progress_ >= kQuiet) {
    Complain(feed, status);
    Settle(feed);
  }
  return follow_ ? Flow::kIdle : Flow::kEnd;
}

void MemberInput::Complain(Feed& feed, Status status) {
  if (std::exchange(complaint_, status) == status) return;
  if (status == Status::kTornEnd) {
    feed.Warn(0, Here("the last record is unfinished, as after a crash or during a write"));
  } else if (status == Status::kHole) {
    feed.Warn(0, Here("a blank hides the records after it"));
    ++events_.lost;
  } else if (status == Status::kNoFiles) {
    feed.Warn(0, "the log is gone; waiting for it to come back");
  }
}

}  // namespace qtree::members
