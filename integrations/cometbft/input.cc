#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <system_error>
#include <utility>

#include "base/text.h"
#include "cometbft/format.h"
#include "cometbft/genesis.h"
#include "cometbft/history.h"
#include "cometbft/ledger.h"
#include "cometbft/stores.h"
#include "cometbft/wal_input.h"
#include "io/text.h"
#include "members/roster.h"

namespace qtree::cometbft {
namespace {

using formats::Feed;
using io::Flow;

// How far a home may be read ahead of the others, so that their votes meet in the ledger.
constexpr std::uint64_t kMaxLeadHeights = 16;

// What the homes of one run share.
struct Chain {
  [[nodiscard]] std::uint64_t SlowestHeight() const {
    std::uint64_t slowest = INT64_MAX;
    for (const auto& [home, height] : busy_homes) slowest = std::min(slowest, height);
    return slowest;
  }

  std::optional<Ledger> ledger;
  std::string first_home;
  std::map<const void*, std::uint64_t> busy_homes;  // Those with more to read, and their heights.
  members::Roster roster;
};

// With a colon, so that no validator has the same name. Followers run on hosts that are all alike.
std::string HomeName(const std::string& path, bool follow) {
  std::array<char, 256> host = {};
  const bool has_host = follow && gethostname(host.data(), host.size() - 1) == 0;
  return fmt::format("{}:{}", has_host ? host.data() : "home", internal::Shortened(path, 512));
}

void RequireSameChain(const Genesis& own, const Genesis& first, const std::string& first_home) {
  if (own.Group() == first.Group()) return;
  const std::string other = internal::Printable(first_home);
  if (own.chain_id != first.chain_id) {
    throw members::FileError(
        fmt::format("this is a home of chain {}, but {} is of {}; check them apart",
                    io::Quoted(own.chain_id), other, io::Quoted(first.chain_id)));
  }
  throw members::FileError(fmt::format(
      "this home and {} differ in {}; check them apart or, if they are of one chain, give them the "
      "same genesis.json",
      other, own.time != first.time ? "genesis_time" : "the validators' names"));
}

// A home whose files are open. It reads the stored blocks in step with the log.
class OpenHome {
 public:
  OpenHome(const formats::InputFile& file, Chain& chain, Ledger& ledger, WalInput& wal, Feed& feed)
      : name_(HomeName(file.path, file.follow)),
        chain_(chain),
        ledger_(ledger),
        wal_(wal),
        feed_(feed),
        stores_(file.path),
        history_(name_, stores_, ledger, feed, file.texts) {
    RequireOwnChain();
  }

  Flow Read() {
    std::uint64_t& height = chain_.busy_homes[this];
    height = HasBlockDue() ? NextBlock() : history_.log_height();
    const std::uint64_t slowest = chain_.SlowestHeight();
    if (!is_waiting_ && height > slowest + kMaxLeadHeights) return Flow::kIdle;
    feed_.NoteLost(ledger_.Trim(std::max<std::uint64_t>(slowest, 1) - 1));
    const Flow flow = Advance();
    history_.Deliver();
    is_waiting_ = flow != Flow::kMore;
    if (is_waiting_) chain_.busy_homes.erase(this);
    if (flow == Flow::kEnd) Finish();
    return flow;
  }

  [[nodiscard]] double fraction_read() const {
    const auto blocks = static_cast<double>(stores_.last_height() - stores_.first_height() + 1);
    return std::min(1.0, static_cast<double>(NextBlock() - stores_.first_height()) / blocks);
  }

 private:
  void RequireOwnChain() const {
    // A node that is waiting for a snapshot has no state yet.
    if (stores_.chain_id().empty() || stores_.chain_id() == ledger_.genesis().chain_id) return;
    throw members::FileError(fmt::format("its state.db is of chain {}, but its genesis.json of {}",
                                         io::Quoted(stores_.chain_id()),
                                         io::Quoted(ledger_.genesis().chain_id)));
  }

  [[nodiscard]] std::uint64_t NextBlock() const {
    return std::max(last_block_ + 1, stores_.first_height());
  }

  [[nodiscard]] bool HasBlockDue() const {
    return NextBlock() <= stores_.last_height() &&
           (log_flow_ != Flow::kMore || NextBlock() < history_.log_height());
  }

  Flow Advance() {
    std::deque<WalRecord>& records = wal_.records();
    if (HasBlockDue()) {
      ReadBlock(NextBlock());
    } else if (!records.empty()) {
      for (; !records.empty() && !HasBlockDue(); records.pop_front()) {
        history_.TakeRecord(records.front());
      }
    } else if (log_flow_ == Flow::kEnd) {
      return Flow::kEnd;
    } else {
      log_flow_ = wal_.Read(feed_);
      stores_.Refresh();
      RequireOwnChain();
      last_block_ = std::min(last_block_, stores_.last_height());  // After a rollback.
      if (log_flow_ == Flow::kIdle && !HasBlockDue()) return Flow::kIdle;
    }
    return Flow::kMore;
  }

  void ReadBlock(std::uint64_t height) {
    const std::optional<StoredBlock> block = stores_.BlockAt(height);
    if (!block) return;
    if (last_block_ == 0 && height > stores_.initial_height()) {
      feed_.Note({"pruned",
                  fmt::format("A home's blocks begin at height {}: it was pruned, or started from "
                              "a snapshot. It cannot show a fork below that.",
                              height)});
    } else if (last_block_ != 0 && height > last_block_ + 1) {
      feed_.Warn(0, fmt::format("blocks {} to {} were pruned before they could be read",
                                last_block_ + 1, height - 1));
      feed_.NoteLost(height - 1 - last_block_);
    }
    if (first_block_ == 0) first_block_ = height;
    last_block_ = height;
    history_.TakeBlock(height, *block);
  }

  void Finish() {
    for (const std::string& place : stores_.torn_ends()) {
      feed_.Warn(0, place + ": the last record is unfinished, as after a crash or during a write");
    }
    members::Roster::Member& member = chain_.roster.Join(feed_, 0, name_);
    member.first = {0, first_block_};
    member.last = {0, last_block_};
  }

  std::string name_;
  Chain& chain_;
  Ledger& ledger_;
  WalInput& wal_;
  Feed& feed_;
  Stores stores_;
  History history_;

  Flow log_flow_ = Flow::kMore;    // What the log's last Read gave.
  bool is_waiting_ = false;        // For the node to write more.
  std::uint64_t first_block_ = 0;  // The heights that have been read, or 0.
  std::uint64_t last_block_ = 0;
};

class HomeInput final : public formats::Input {
 public:
  HomeInput(formats::InputFile file, std::shared_ptr<Chain> chain)
      : file_(std::move(file)), chain_(std::move(chain)), wal_(file_) {}

  Flow FindProtocol(Feed& feed) override { return wal_.FindProtocol(feed); }

  Flow Read(Feed& feed) override {
    try {
      if (!home_) home_.emplace(file_, *chain_, JoinChain(), wal_, feed);
      return home_->Read();
    } catch (const members::FileError& error) {
      throw feed.Error(0, error.what());
    }
  }

  [[nodiscard]] double fraction_read() const override {
    return home_ ? (home_->fraction_read() + wal_.fraction_read()) / 2 : 0;
  }

 private:
  Ledger& JoinChain() {
    Genesis genesis = ReadGenesis(file_.path);
    if (std::optional<Ledger>& ledger = chain_->ledger) {
      RequireSameChain(genesis, ledger->genesis(), chain_->first_home);
      return *ledger;
    }
    chain_->first_home = file_.path;
    return chain_->ledger.emplace(std::move(genesis), file_.proofs);
  }

  formats::InputFile file_;
  std::shared_ptr<Chain> chain_;
  WalInput wal_;
  std::optional<OpenHome> home_;
};

bool IsHome(const formats::InputFile& file) {
  std::error_code error;
  return file.bytes == nullptr &&
         std::filesystem::exists(std::filesystem::path(file.path) / "config/genesis.json", error);
}

}  // namespace

formats::Format HomeFormat() {
  auto chain = std::make_shared<Chain>();
  const auto open = [chain](formats::InputFile file) {
    return std::make_unique<HomeInput>(std::move(file), chain);
  };
  return {.name = "cometbft",
          .recognises = IsHome,
          .open = open,
          .finish = [chain] { chain->roster.NoteMembersNotCompared(); },
          .reads_directories = true};
}

}  // namespace qtree::cometbft
