#include "nats/receiver.h"

#include <algorithm>
#include <bit>
#include <stdexcept>
#include <utility>

#include "formats/recording/blocks.h"
#include "io/text.h"

namespace qtree::nats {
namespace {

// Of all publishers together. Beyond it, what is late counts as lost.
constexpr std::size_t kMaxEarlyMessages = 65536;

// Raises `total` to at least `value`, and returns by how much.
std::uint64_t Raise(std::uint64_t& total, std::uint64_t value) {
  return value > total ? value - std::exchange(total, value) : 0;
}

}  // namespace

void Receiver::Take(std::string_view bytes, std::uint64_t sequence) {
  Message message;
  events_.clear();
  const auto skip = [&](const std::exception& error) {
    ++malformed_messages_;
    NoteGap("skipping message " + std::to_string(sequence) + " of the stream: " + error.what());
  };
  try {
    message = Decode(bytes);
    const Protocol declared = message.header.protocol;
    if (internal::ModelOf(declared) != internal::ModelOf(protocol_)) {
      throw formats::recording::Damaged("it carries " + std::string(Name(declared)) +
                                        " events, which the rules of " +
                                        std::string(Name(protocol_)) + " would misjudge");
    }
    if (partition_.Covers(message.header.shard)) DecodeEvents(message);
  } catch (const formats::recording::Damaged& error) {
    return skip(error);
  } catch (const std::length_error& error) {  // The sink has no room for a source's name.
    return skip(error);
  }
  if (!Book(message.header) || events_.empty()) return;
  delivered_events_ += events_.size();
  events_per_message_ = events_.size();
  sink_.Accept(events_);
}

void Receiver::DecodeEvents(const Message& message) {
  using Type = formats::recording::BlockDecoder::Item::Type;
  const internal::Model model = internal::ModelOf(protocol_);
  sources_.assign(1, 0);
  for (formats::recording::BlockDecoder decoder(message.records, protocol_); !decoder.done();) {
    const auto item = decoder.Next();
    if (item.type == Type::kSourceName) {
      sources_.push_back(sink_.Source(item.source_name));
      continue;
    }
    const Event& event = decoder.event();
    if (item.type != Type::kEvent || ShardOf(event, model) != message.header.shard) {
      throw formats::recording::Damaged("it has a record that does not belong in it");
    }
    events_.push_back(
        event.From(sources_[event.source]).At(delivered_events_ + events_.size() + 1));
  }
  if (events_.size() != message.header.count) {
    throw formats::recording::Damaged("it does not have as many events as its header says");
  }
}

bool Receiver::Book(const Header& header) {
  if (header.partial && !std::exchange(partial_, true)) sink_.MarkPartial();
  Account* const account = FindAccount(header);
  if (account == nullptr) {
    NoteGap("there are too many publishers to tell what each has lost");
    return true;
  }
  account->closed |= header.closed;
  const std::uint64_t end = header.first + header.count;
  const std::uint64_t newly_lost = Raise(account->lost, header.lost);
  if (newly_lost != 0) sink_.NoteLost(newly_lost);
  BookOrigin(header, Raise(account->sent, end) + newly_lost);

  // What was stored before this message was made came earlier in the stream, if it is there at all.
  Coverage& coverage = account->coverage;
  early_messages_ -= coverage.early_messages();
  const bool is_new = header.count != 0 && coverage.Add(header.first, end);
  const bool crowded = early_messages_ + coverage.early_messages() > kMaxEarlyMessages;
  NoteMissing(coverage.GiveUpBefore(crowded ? account->sent : header.stored));
  early_messages_ += coverage.early_messages();
  return is_new;
}

Receiver::Account* Receiver::FindAccount(const Header& header) {
  if (const auto known = accounts_.find(header.publisher); known != accounts_.end()) {
    return &known->second;
  }
  if (accounts_.size() == kMaxPublishers) {
    // Forgetting a publisher that has closed can only make a stray repeat look like a loss.
    const auto spent = std::ranges::find_if(accounts_, [](const auto& entry) {
      return entry.second.closed && entry.second.coverage.early_messages() == 0;
    });
    if (spent == accounts_.end()) return nullptr;
    NoteMissing(spent->second.coverage.GiveUpBefore(spent->second.sent));
    const auto origin = origins_.find(spent->second.origin);
    if (origin != origins_.end() && origin->second.latest_publisher == spent->first) {
      origins_.erase(origin);
    }
    accounts_.erase(spent);
  }
  if (header.origin != 0) origins_[header.origin].latest_publisher = header.publisher;
  Account& account = accounts_[header.publisher];
  account.origin = header.origin;
  return &account;
}

// A forwarder frees a ring's slots only once they are stored, so what its successor inherits is in
// the stream, unless it has expired or went to a sidecar or another stream.
void Receiver::BookOrigin(const Header& header, std::uint64_t new_events) {
  const auto origin = origins_.find(header.origin);
  if (origin == origins_.end()) return;
  std::uint64_t& accounted = origin->second.accounted_events;
  if (const std::uint64_t unseen = Raise(accounted, header.inherited); unseen != 0) {
    sink_.Warn("a forwarder took over rings from which " + io::Counted(unseen, "event") +
               " had been read that the stream does not have");
    NoteMissing(unseen);
  }
  accounted = std::min(accounted + new_events, kMaxTotal);
}

void Receiver::NoteGap(const std::string& cause) {
  ++unexplained_gaps_;
  sink_.NoteLost(1);
  // A flood of bad messages must not become a flood of warnings.
  if (++gaps_ <= 16) {
    sink_.Warn(cause + "; that counts as a loss");
  } else if (std::has_single_bit(gaps_)) {
    sink_.Warn(cause + "; that makes " + io::Counted(gaps_, "gap") + ", not all shown");
  }
}

void Receiver::NoteMissing(std::uint64_t events) {
  const std::uint64_t counted = std::min(events, unexplained_gaps_);
  unexplained_gaps_ -= counted;
  if (events > counted) sink_.NoteLost(events - counted);
}

std::set<std::uint64_t> Receiver::OpenPublishers() const {
  std::set<std::uint64_t> open;
  for (const auto& [publisher, account] : accounts_) {
    const auto origin = origins_.find(account.origin);
    const bool succeeded = origin != origins_.end() && origin->second.latest_publisher != publisher;
    if (!account.closed && !succeeded) open.insert(publisher);
  }
  return open;
}

void Receiver::Finish(const std::set<std::uint64_t>& absentees) {
  for (auto& [publisher, account] : accounts_) {
    NoteMissing(account.coverage.GiveUpBefore(account.sent));
  }
  const std::set<std::uint64_t> open = OpenPublishers();
  if (open.empty()) return;
  sink_.MarkPartial();
  const auto gone = static_cast<std::uint64_t>(
      std::ranges::count_if(open, [&](std::uint64_t id) { return absentees.contains(id); }));
  if (gone == 0) {
    sink_.Warn("stopping with " + io::Counted(open.size(), "publisher") +
               " still running, so the run counts as partial");
    return;
  }
  sink_.NoteLost(gone);
  sink_.Warn(io::Counted(gone, "publisher") +
             " went away without closing; each counts as a loss, since it may have had more");
}

}  // namespace qtree::nats
