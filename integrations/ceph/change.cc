#include "ceph/change.h"

#include <fmt/format.h>

#include <charconv>
#include <string>
#include <system_error>

#include "members/batch_log.h"
#include "members/log_file.h"
#include "qtree/event.h"

namespace qtree::ceph {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kLastCommittedKey = "paxos\0last_committed"sv;
constexpr std::string_view kInSyncKey = "mon_sync\0in_sync"sv;

std::optional<Version> VersionUnder(std::string_view prefix, std::string_view key) {
  if (!key.starts_with(prefix)) return std::nullopt;
  Version version = 0;
  const char* const end = key.data() + key.size();
  const auto [rest, error] = std::from_chars(key.data() + prefix.size(), end, version);
  if (error != std::errc() || rest != end) return std::nullopt;
  return version;
}

bool NamesMonmap(std::string_view key) {
  return key == "mkfs\0monmap"sv || key == "mon_sync\0latest_monmap"sv ||
         VersionUnder("monmap\0"sv, key);
}

// An encoded map has six bytes of versions and length, and then the fsid.
std::optional<std::uint64_t> ClusterOf(std::string_view monmap) {
  if (monmap.size() < 6 + 16) return std::nullopt;
  return __builtin_bswap64(members::LittleEndian(monmap.substr(6, 8)));
}

}  // namespace

void Change::Put(std::string_view key, std::string_view value) {
  const auto counter = [&] {
    if (value.size() == 8) return members::LittleEndian(value);
    throw members::FileError(
        fmt::format("{} has {} bytes, not 8", key.substr(key.find('\0') + 1), value.size()));
  };
  puts_paxos_key = puts_paxos_key || key.starts_with("paxos\0"sv);
  if (const std::optional<Version> version = VersionUnder("paxos\0"sv, key)) {
    Keep(versions, *version, Digest(value));
  } else if (key == "paxos\0first_committed"sv) {
    first_committed = counter();
  } else if (key == kLastCommittedKey) {
    last_committed = counter();
  } else if (key == "paxos\0pending_v"sv) {
    pending_version = counter();
  } else if (key == "paxos\0pending_pn"sv) {
    pending_pn = counter();
  } else if (key == "monitor\0election_epoch"sv) {
    election_epoch = counter();
  } else if (key == kInSyncKey) {
    in_sync = true;
  } else if (NamesMonmap(key)) {
    cluster = ClusterOf(value);
  }
}

// A version is deleted only once it is decided, or with all the rest.
void Change::Delete(std::string_view key) {
  if (key == kLastCommittedKey) wipes_paxos = true;
  if (key == kInSyncKey) in_sync = false;
}

void Change::DeleteRange(std::string_view begin, std::string_view end) {
  for (const std::string_view key : {kLastCommittedKey, kInSyncKey}) {
    if (begin <= key && key < end) Delete(key);
  }
}

void Keep(Digests& digests, Version version, std::uint64_t digest) {
  digests[version] = digest;
  if (digests.size() <= kMaxVersions) return;
  throw members::FileError(fmt::format("the store holds more than {} versions", kMaxVersions));
}

}  // namespace qtree::ceph
