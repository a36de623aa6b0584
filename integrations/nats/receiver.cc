#include "nats/receiver.h"

#include <algorithm>
#include <bit>
#include <optional>
#include <stdexcept>
#include <utility>

#include "base/wire.h"
#include "formats/recording/blocks.h"
#include "io/text.h"
#include "shm/protocol_fit.h"

namespace qtree::nats {
namespace {

// Of all publishers together. Beyond it, what is late counts as lost.
constexpr std::size_t kMaxEarlyMessages = 65536;

// Raises `total` to at least `value`, and returns by how much.
std::uint64_t Raise(std::uint64_t& total, std::uint64_t value) {
  return value > total ? value - std::exchange(total, value) : 0;
}

// 0 unless a forwarder sent it.
std::uint64_t OriginOf(const Header& header) { return header.origin ^ header.volume; }

internal::Order DecodeResolution(std::string_view texts) {
  const std::string_view id = wire::GetText(texts);
  return internal::Order::Resolve(std::string(id), std::string(wire::GetText(texts)));
}

}  // namespace

void Receiver::Take(std::string_view bytes, std::uint64_t sequence) {
  Message message;
  std::optional<internal::Order> resolution;
  events_.clear();
  const auto skip = [&](const std::exception& error) {
    ++malformed_messages_;
    NoteGap("skipping message " + std::to_string(sequence) + " of the stream: " + error.what());
  };
  try {
    message = Decode(bytes);
    if (message.header.protocol) CheckFit(*message.header.protocol);
    if (message.header.resolves) {
      resolution = DecodeResolution(message.records);
    } else if (partition_.Covers(message.header.shard)) {
      DecodeEvents(message);
    }
  } catch (const formats::recording::Damaged& error) {
    return skip(error);
  } catch (const std::length_error& error) {  // The sink has no room for a source's name.
    return skip(error);
  }
  const Header& header = message.header;
  // Its forwarder wrote to another stream, or is forgotten. Its successor's inheritance will tell.
  if (header.will && !accounts_.contains(header.publisher)) return;
  if (header.partial && !std::exchange(partial_, true)) sink_.MarkPartial();
  Account* const account = FindAccount(header, sequence);
  if (account == nullptr) NoteGap("there are too many publishers to tell what each has lost");
  const Stamp stamp = StampOf(message, account, sequence);
  if (account != nullptr && !Book(message, *account)) return;
  if (resolution) sink_.Resolve(*resolution);
  if (events_.empty()) return;
  events_per_message_ = events_.size();
  HonourResets(header, stamp);
  for (Event& event : events_) event.position = ++delivered_events_ & kMaxPosition;
  if (!events_.empty()) sink_.Accept(events_);
}

void Receiver::CheckFit(Protocol declared) {
  const shm::Fit fit = shm::FitOf(declared, protocol_);
  if (fit == shm::Fit::kMisjudged) {
    throw formats::recording::Damaged("it " + shm::DescribeMisfit(declared, protocol_));
  }
  if (fit == shm::Fit::kPartial && !std::exchange(warned_of_misfit_, true)) {
    sink_.MarkPartial();
    sink_.Warn("the stream " + shm::DescribeMisfit(declared, protocol_));
  }
}

void Receiver::DecodeEvents(const Message& message) {
  using Type = formats::recording::BlockDecoder::Item::Type;
  const internal::Model model = internal::ModelOf(protocol_);
  sources_.assign(1, 0);
  std::uint64_t count = 0;
  for (formats::recording::BlockDecoder decoder(message.records, protocol_); !decoder.done();) {
    const auto item = decoder.Next();
    if (item.type == Type::kSourceName) {
      sources_.push_back(sink_.Source(item.source_name));
      continue;
    }
    const Event& event = decoder.event();
    if (item.type != Type::kEvent || ShardOf(event, model) != message.header.shard ||
        internal::IsOrder(event) != (message.header.reset != 0)) {
      throw formats::recording::Damaged("it has a record that does not belong in it");
    }
    ++count;
    const std::optional<Event> own =
        message.header.shard == kEveryShard ? partition_.ShareOf(event, model) : event;
    if (own) events_.push_back(own->From(sources_[event.source]));
  }
  if (count != message.header.count) {
    throw formats::recording::Damaged("it does not have as many events as its header says");
  }
}

bool Receiver::Book(const Message& message, Account& account) {
  const Header& header = message.header;
  account.unsaved = true;
  if (account.settled) return false;
  account.closed |= header.closed;
  if (header.closed) Retire(account);
  Raise(account.inherited, header.inherited);
  const std::uint64_t newly_lost = Raise(account.lost, header.lost);
  if (newly_lost != 0) sink_.NoteLost(newly_lost);
  BookOrigin(header, Raise(account.sent, header.first + header.count) + newly_lost);

  bool is_new = false;
  // Version 1 has no counts for a shard, and its messages reach every partition.
  if (partition_.whole() || message.version == 1) {
    is_new = Cover(account.arrivals[kAllEvents], header.first, header.count, header.stored);
  } else if (!header.totals.empty()) {
    for (std::uint8_t shard = 0; shard <= kEveryShard; ++shard) {
      const std::uint64_t total = header.totals[shard];
      if (total != 0 && partition_.Covers(shard)) Cover(account.arrivals[shard], total, 0, total);
    }
  } else if (partition_.Covers(header.shard)) {
    is_new = Cover(account.arrivals[header.shard], header.shard_first, header.count,
                   header.shard_stored);
  }
  if (header.closed && !header.totals.empty()) {
    GiveUp(account);
    account.arrivals.clear();
    account.settled = true;
  }
  return is_new;
}

// What was stored before a message was made came earlier in the stream, if it is there at all.
bool Receiver::Cover(Arrivals& arrivals, std::uint64_t first, std::uint64_t count,
                     std::uint64_t stored) {
  early_messages_ -= arrivals.early_messages();
  arrivals.Expect(first);
  const bool is_new = count != 0 && arrivals.Add(first, first + count);
  const bool crowded = early_messages_ + arrivals.early_messages() > kMaxEarlyMessages;
  NoteMissing(crowded ? arrivals.GiveUp() : arrivals.GiveUpBefore(stored));
  early_messages_ += arrivals.early_messages();
  return is_new;
}

void Receiver::GiveUp(Account& account) {
  for (auto& [shard, arrivals] : account.arrivals) {
    early_messages_ -= arrivals.early_messages();
    NoteMissing(arrivals.GiveUp());
  }
}

Receiver::Account* Receiver::FindAccount(const Header& header, std::uint64_t sequence) {
  if (const auto known = accounts_.find(header.publisher); known != accounts_.end()) {
    return &known->second;
  }
  if (accounts_.size() == kMaxPublishers && !MakeRoomForAccount()) return nullptr;
  const std::uint64_t origin = OriginOf(header);
  if (header.volume != 0 && !origins_.contains(origin)) AdoptOrigin(header.origin, origin);
  if (origin != 0) Succeed(origin, header.publisher);
  ++open_publishers_;
  Account& account = accounts_[header.publisher];
  account.origin = origin;
  account.first_sequence = sequence;
  return &account;
}

// Forgetting a publisher that has closed can only make a stray repeat look like a loss.
bool Receiver::MakeRoomForAccount() {
  const auto spent =
      std::ranges::find_if(accounts_, [](const auto& entry) { return entry.second.closed; });
  if (spent == accounts_.end()) return false;
  GiveUp(spent->second);
  const auto origin = origins_.find(spent->second.origin);
  if (origin != origins_.end() && origin->second.latest_publisher == spent->first) {
    origins_.erase(origin);
  }
  accounts_.erase(spent);
  deltas_suffice_ = false;
  return true;
}

void Receiver::Succeed(std::uint64_t origin_key, std::uint64_t publisher) {
  Origin& origin = origins_[origin_key];
  const auto found = accounts_.find(std::exchange(origin.latest_publisher, publisher));
  if (found == accounts_.end() || found->second.origin != origin_key) return;
  Account& last = found->second;
  Retire(last);
  // What it sent again, after its own predecessor, must not make up for events that went astray.
  // One that sent nothing may not have learnt what it inherited.
  if (last.sent != 0) {
    origin.accounted_events =
        std::min(origin.accounted_events, last.inherited + last.sent + last.lost);
  }
}

void Receiver::Retire(Account& account) {
  open_publishers_ -= std::exchange(account.open, false) ? 1 : 0;
  account.unsaved = true;
}

// Version 1 names no volume, so the first forwarder that does is taken for the upgrade of the last
// that did not.
void Receiver::AdoptOrigin(std::uint64_t from, std::uint64_t to) {
  auto origin = origins_.extract(from);
  if (!origin) return;
  deltas_suffice_ = false;
  origin.key() = to;
  origins_.insert(std::move(origin));
  for (auto& [publisher, account] : accounts_) {
    if (account.origin == from) account.origin = to;
  }
}

Stamp Receiver::StampOf(const Message& message, const Account* account, std::uint64_t sequence) {
  const Header& header = message.header;
  // A larger number is of a stream that has since been replaced.
  Stamp stamp = {sequence, header.since < sequence ? header.since : 0, header.publisher};
  // Version 1 does not say. Its events are taken to be no older than their publisher.
  if (message.version == 1 && account != nullptr) stamp.since = account->first_sequence;
  // A message of a dead forwarder may come in after those of its successor.
  const auto origin = origins_.find(OriginOf(header));
  if (origin != origins_.end() && origin->second.latest_publisher == header.publisher) {
    stamp.since = origin->second.since = std::max(origin->second.since, stamp.since);
    stamp.sender = origin->first;
  }
  return stamp;
}

void Receiver::HonourResets(const Header& header, const Stamp& stamp) {
  if (header.reset == 0) {
    const std::size_t dropped = fences_.Sift(events_, stamp);
    if (dropped == 0) return;
    sink_.NoteLost(dropped);
    if (std::exchange(warned_of_fence_, true)) return;
    return sink_.Warn("message " + std::to_string(stamp.sequence) + " of the stream has events " +
                      "that may be older than their group's reset or their source's retire; all "
                      "such count as lost");
  }
  const Event& order = events_.front();
  const Fences::Arrival arrival = fences_.Raise(order, header.reset, stamp);
  if (arrival == Fences::Arrival::kRepeat) return events_.clear();
  if (arrival == Fences::Arrival::kInTime) return;
  NoteLossOfUnknownSize(
      (internal::IsRetire(order) ? "a retire"
                                 : "the reset of group " + std::to_string(order.group)) +
      " reached the stream after events that may be newer, and were judged by the old history");
}

// A forwarder frees a ring's slots only once they are stored, so what its successor inherits is in
// the stream, unless it has expired or went to a sidecar or another stream.
void Receiver::BookOrigin(const Header& header, std::uint64_t new_events) {
  const auto origin = origins_.find(OriginOf(header));
  if (origin == origins_.end()) return;
  std::uint64_t& accounted = origin->second.accounted_events;
  if (const std::uint64_t unseen = Raise(accounted, header.inherited); unseen != 0) {
    sink_.Warn("a forwarder took over rings from which " + io::Counted(unseen, "event") +
               " had been read that the stream does not have");
    NoteMissing(unseen);
  }
  accounted = std::min(accounted + new_events, kMaxTotal);
  if (header.rings_gone && origin->second.latest_publisher == header.publisher) accounted = 0;
}

void Receiver::NoteGap(const std::string& cause) {
  ++unexplained_gaps_;
  NoteLossOfUnknownSize(cause);
}

void Receiver::NoteMissedReset() {
  sink_.Warn(
      "what is gone since the checkpoint may have held a reset, so every group starts afresh");
  sink_.NoteMissedReset();
}

void Receiver::StartOver() {
  NoteGap("the stream was replaced, or has lost its newest messages");
  fences_.StartOver();
  deltas_suffice_ = false;
  for (auto& [key, origin] : origins_) origin.since = 0;
  for (auto& [publisher, account] : accounts_) account.first_sequence = 0;
}

void Receiver::NoteLossOfUnknownSize(const std::string& cause) {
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
    if (account.open) open.insert(publisher);
  }
  return open;
}

void Receiver::Finish(const std::set<std::uint64_t>& absentees) {
  for (auto& [publisher, account] : accounts_) GiveUp(account);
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

void Receiver::Save(std::string& out, bool whole) {
  whole |= !std::exchange(deltas_suffice_, true);
  wire::PutVarints(out, whole, partial_, delivered_events_, gaps_, unexplained_gaps_,
                   malformed_messages_);
  fences_.Save(out, whole);
  const auto is_due = [whole](const auto& entry) { return whole || entry.second.unsaved; };
  wire::PutVarints(out, std::ranges::count_if(accounts_, is_due));
  for (auto& [publisher, account] : accounts_) {
    if (!std::exchange(account.unsaved, false) && !whole) continue;
    wire::PutFixed(out, publisher, 8);
    SaveAccount(out, account);
  }
}

void Receiver::Restore(std::string_view in) {
  if (wire::GetAtMost(in, 1) == 1) {
    accounts_.clear();
    origins_.clear();
    fences_ = {};
    open_publishers_ = early_messages_ = 0;
  }
  partial_ = wire::GetAtMost(in, 1) == 1;
  for (std::uint64_t* total :
       {&delivered_events_, &gaps_, &unexplained_gaps_, &malformed_messages_}) {
    *total = wire::GetVarint(in);
  }
  fences_.Restore(in);
  for (std::uint64_t left = wire::GetVarint(in); left > 0; --left) {
    const auto [entry, is_new] = accounts_.try_emplace(wire::GetFixed(in, 8));
    if (accounts_.size() > kMaxPublishers) throw wire::Damaged("it has too many publishers");
    Account& account = entry->second;
    if (!is_new) Retire(account);
    for (const auto& [shard, old] : account.arrivals) early_messages_ -= old.early_messages();
    account = RestoreAccount(in);
  }
}

// With its origin, which changes only when one of its accounts does.
void Receiver::SaveAccount(std::string& out, const Account& account) const {
  const auto origin = origins_.find(account.origin);
  wire::PutVarints(out, account.origin, account.first_sequence, account.inherited, account.sent,
                   account.lost, account.closed, account.settled, account.open,
                   origin != origins_.end());
  if (origin != origins_.end()) {
    const auto& [latest_publisher, accounted_events, since] = origin->second;
    wire::PutVarints(out, latest_publisher, accounted_events, since);
  }
  wire::PutVarint(out, account.arrivals.size());
  for (const auto& [shard, arrivals] : account.arrivals) {
    wire::PutVarint(out, shard);
    arrivals.Save(out);
  }
}

Receiver::Account Receiver::RestoreAccount(std::string_view& in) {
  const auto number = [&in] { return wire::GetVarint(in); };
  const auto flag = [&in] { return wire::GetAtMost(in, 1) == 1; };
  Account account = {.arrivals = {},
                     .origin = number(),
                     .first_sequence = number(),
                     .inherited = number(),
                     .sent = number(),
                     .lost = number(),
                     .closed = flag(),
                     .settled = flag(),
                     .open = flag()};
  if (flag()) origins_[account.origin] = {number(), number(), number()};
  for (std::uint64_t left = number(); left > 0; --left) {
    const auto shard = static_cast<std::uint8_t>(wire::GetAtMost(in, kAllEvents));
    account.arrivals[shard] = Arrivals::Restore(in);
  }
  for (const auto& [shard, arrivals] : account.arrivals) {
    early_messages_ += arrivals.early_messages();
  }
  open_publishers_ += account.open ? 1 : 0;
  return account;
}

}  // namespace qtree::nats
