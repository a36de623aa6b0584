#include "cometbft/stores.h"

#include <fmt/format.h>

#include <algorithm>
#include <cstddef>
#include <string_view>
#include <system_error>
#include <utility>

#include "cometbft/messages.h"
#include "cometbft/proto.h"
#include "members/log_file.h"

namespace qtree::cometbft {
namespace {

// CometBFT stores the whole set of validators at each change, and at each multiple of this.
constexpr std::uint64_t kCheckpointHeights = 100'000;
constexpr std::size_t kMaxBlockBytes = std::size_t{100} << 20;  // Its own limit.
constexpr std::string_view kHashOfNothing =
    "E3B0C44298FC1C149AFBF4C8996FB92427AE41E4649B934CA495991B7852B855";

// The value of db_backend that leaves such files, if it is not LevelDB.
std::string_view OtherBackEnd(const std::filesystem::path& store) {
  namespace fs = std::filesystem;
  std::error_code error;
  if (fs::is_regular_file(store, error)) return "boltdb";
  if (fs::exists(store.parent_path() / store.stem() / "KEYREGISTRY", error)) return "badgerdb";
  if (fs::exists(store / "IDENTITY", error)) return "rocksdb";
  for (fs::directory_iterator it(store, error), end; it != end; it.increment(error)) {
    if (it->path().filename().string().starts_with("OPTIONS-")) return "pebbledb";
  }
  return {};
}

std::filesystem::path FindStore(const std::filesystem::path& home, std::string_view name) {
  std::filesystem::path store = home / "data" / name;
  if (const std::string_view back_end = OtherBackEnd(store); !back_end.empty()) {
    throw members::FileError(fmt::format(
        "this node's db_backend is {}, and qtree reads only goleveldb and cleveldb", back_end));
  }
  if (std::error_code error; !std::filesystem::exists(store, error) && !error) {
    throw members::FileError(fmt::format(
        "no data/{} here; the node has never run, or has another db_dir, or db_backend is memdb",
        name));
  }
  return store;
}

// Puts the key in front of what is wrong with its value.
template <typename Parse>
auto ParseStored(std::string_view key, std::string_view value, const Parse& parse) {
  try {
    return parse(Proto(value));
  } catch (const members::FileError& error) {
    throw members::FileError(fmt::format("the stored {}: {}", key, error.what()));
  }
}

// An absent record reads as an empty one.
template <typename Parse>
auto ReadStored(LevelStore& store, std::string_view key, const Parse& parse) {
  return ParseStored(key, store.Get(key).value_or(""), parse);
}

}  // namespace

Stores::Stores(const std::filesystem::path& home)
    : state_(FindStore(home, "state.db")), blocks_(FindStore(home, "blockstore.db")) {
  Refresh();
}

void Stores::Refresh() {
  blocks_.Refresh();
  state_.Refresh();  // Second, so that it has the validators of each block.
  ReadStored(blocks_, "blockStore", [this](Proto range) {
    last_height_ = range.Number(2);
    first_height_ = last_height_ == 0 ? 0 : std::max<std::uint64_t>(range.Number(1), 1);
    if (last_height_ > INT64_MAX) throw members::FileError("a height is negative");
  });
  ReadStored(state_, "stateKey", [this](Proto state) {
    chain_id_ = state[2].bytes();
    initial_height_ = std::max<std::uint64_t>(state.Number(14), 1);
  });
}

std::shared_ptr<const ValidatorSet> Stores::ValidatorsAt(std::uint64_t height) {
  const auto has_set = [](Proto info) { return !info[1].bytes().empty(); };
  std::string key = fmt::format("validatorsKey:{}", height);
  std::optional<std::string> record = state_.Get(key);
  if (record && !ParseStored(key, *record, has_set)) {
    const std::uint64_t changed = Proto(*record).Number(2);
    key = fmt::format("validatorsKey:{}", std::max(changed, height - height % kCheckpointHeights));
    record = state_.Get(key);
  }
  if (!record || !ParseStored(key, *record, has_set)) return nullptr;
  if (*record != validators_record_) {
    validators_ = ParseStored(key, *record, [](Proto info) {
      return std::make_shared<const ValidatorSet>(ParseValidators(info[1]));
    });
    validators_record_ = std::move(*record);
  }
  return validators_;
}

std::optional<StoredBlock> Stores::BlockAt(std::uint64_t height) {
  if (std::optional<StoredBlock> block = TryBlockAt(height)) return block;
  Refresh();
  if (height < first_height_ || height > last_height_) return std::nullopt;
  if (std::optional<StoredBlock> block = TryBlockAt(height)) return block;
  throw members::FileError(fmt::format(
      "blockstore.db lacks block {}: it is damaged, or its keys are not laid out as in CometBFT "
      "0.38",
      height));
}

std::optional<StoredBlock> Stores::TryBlockAt(std::uint64_t height) {
  StoredBlock block;
  const bool has_evidence = ReadStored(blocks_, fmt::format("H:{}", height), [&](Proto meta) {
    block.id = ParseBlockId(meta[1]).value_or(BlockId());
    return HexOf(meta[3][13].bytes()) != kHashOfNothing;
  });
  if (block.id.is_nil()) return std::nullopt;
  block.seen_commit = ReadStored(blocks_, fmt::format("SC:{}", height), ParseCommit);
  block.last_commit = ReadStored(blocks_, fmt::format("C:{}", height - 1), ParseCommit);
  if (!has_evidence) return block;

  std::string whole;
  for (std::uint32_t part = 0; part < block.id.parts; ++part) {
    const std::size_t before = whole.size();
    ReadStored(blocks_, fmt::format("P:{}:{}", height, part), [&](Proto stored) {
      whole += stored[2].bytes();
      if (whole.size() > kMaxBlockBytes) throw members::FileError("the block is over 100 MiB");
    });
    if (whole.size() == before) return std::nullopt;
  }
  block.evidence = ParseStored(fmt::format("block {}", height), whole, ParseEvidence);
  return block;
}

std::vector<std::string> Stores::torn_ends() const {
  std::vector<std::string> places = {state_.torn_end(), blocks_.torn_end()};
  std::erase(places, "");
  return places;
}

}  // namespace qtree::cometbft
