#include "ovsdb/record.h"

#include <fmt/format.h>
#include <openssl/evp.h>
#include <simdjson.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <optional>
#include <span>
#include <stdexcept>
#include <system_error>

namespace qtree::ovsdb {
namespace {

using members::Frame;
using Json = simdjson::dom::element;
using Sha1 = std::array<unsigned char, 20>;

constexpr std::size_t kMaxLineBytes = 128;

template <typename Number>
bool ParseWhole(std::string_view text, Number& number, int base) {
  const char* const begin = text.data();
  const char* const end = begin + text.size();
  const auto [stop, error] = std::from_chars(begin, end, number, base);
  return stop == end && error == std::errc();
}

// What the line before a record says of it.
struct Label {
  std::uint64_t length = 0;
  Sha1 sha1 = {};
};

std::optional<Label> ParseLabel(std::string_view line) {
  if (!line.starts_with(kClusterMagic)) return std::nullopt;
  line.remove_prefix(kClusterMagic.size());
  Label label;
  const std::size_t space = line.find(' ');
  if (space == std::string_view::npos || line.size() - space - 1 != 2 * label.sha1.size() ||
      !ParseWhole(line.substr(0, space), label.length, 10)) {
    return std::nullopt;
  }
  for (std::size_t i = 0; i < label.sha1.size(); ++i) {
    if (!ParseWhole(line.substr(space + 1 + 2 * i, 2), label.sha1[i], 16)) return std::nullopt;
  }
  return label;
}

// The size of the array or object that `text` starts with, or 0.
std::size_t ContainerSize(std::string_view text) {
  std::size_t depth = 0;
  bool in_string = false;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char c = text[i];
    if (in_string) {
      if (c == '\\') ++i;
      in_string = c != '"';
    } else if (c == '[' || c == '{') {
      ++depth;
    } else if (depth == 0) {
      return 0;
    } else if (c == ']' || c == '}') {
      if (--depth == 0) return i + 1;
    } else {
      in_string = c == '"';
    }
  }
  return 0;
}

// Parsing the whole database would take several times its size in memory.
std::string WithoutSnapshotData(std::string_view header) {
  constexpr std::string_view kKey = R"("prev_data":)";
  const std::size_t key = header.find(kKey);
  if (key == std::string_view::npos) return std::string(header);
  const std::size_t begin = key + kKey.size();
  const std::size_t size = ContainerSize(header.substr(begin));
  return fmt::format("{}{}{}", header.substr(0, begin), size == 0 ? "" : "0",
                     header.substr(begin + size));
}

std::uint64_t Combine(std::uint64_t a, std::uint64_t b) {
  const std::array<std::uint64_t, 2> both = {a, b};
  return Digest(std::as_bytes(std::span(both)));
}

// Each server writes an entry out again for itself, so this ignores what may change on the way: the
// order of keys, and the digits of reals. The parser limits the depth to 1,024.
std::uint64_t DigestOf(Json json) {
  constexpr double kLargestExactReal = 1e15;
  using enum simdjson::dom::element_type;
  auto digest = static_cast<std::uint64_t>(json.type());
  switch (json.type()) {
    case OBJECT:
      for (const auto [key, value] : simdjson::dom::object(json)) {
        digest += Combine(Digest(key), DigestOf(value));
      }
      return digest;
    case ARRAY:
      for (const Json item : simdjson::dom::array(json)) digest = Combine(digest, DigestOf(item));
      return digest;
    case STRING:
      return Digest(std::string_view(json));
    case BOOL:
      return digest + static_cast<std::uint64_t>(static_cast<bool>(json));
    case NULL_VALUE:
      return digest;
    default:
      const auto number = static_cast<double>(json);
      const bool exact = std::abs(number) < kLargestExactReal && number == std::trunc(number);
      return exact ? static_cast<std::uint64_t>(static_cast<std::int64_t>(number)) : 0;
  }
}

// The fields of a record. Zero is absent, as it is to the server.
struct Fields {
  std::uint64_t term = 0;
  std::uint64_t index = 0;
  std::uint64_t commit_index = 0;
  Round snapshot = kRoot;
  Id server = 0;
  Id cluster = 0;
  Id vote = 0;
  Id leader = 0;
  bool joining = false;
  bool note = false;
  std::uint64_t digest = 0;
};

bool ReadId(Json json, Id& id) {
  std::string_view uuid;
  if (json.get(uuid) != simdjson::SUCCESS || uuid.size() != 36) return false;
  return ParseWhole(fmt::format("{}{}{}", uuid.substr(0, 8), uuid.substr(9, 4), uuid.substr(14, 4)),
                    id, 16);
}

bool ReadField(std::string_view key, Json value, Fields& fields) {
  if (key == "term") return value.get(fields.term) == simdjson::SUCCESS;
  if (key == "index") return value.get(fields.index) == simdjson::SUCCESS;
  if (key == "commit_index") return value.get(fields.commit_index) == simdjson::SUCCESS;
  if (key == "data" || key == "eid" || key == "servers" || key == "election_timer") {
    fields.digest += Combine(Digest(key), DigestOf(value));
    return true;
  }
  if (key == "prev_term") return value.get(fields.snapshot.major) == simdjson::SUCCESS;
  if (key == "prev_index") return value.get(fields.snapshot.minor) == simdjson::SUCCESS;
  if (key == "server_id") return ReadId(value, fields.server);
  if (key == "cluster_id") return ReadId(value, fields.cluster);
  if (key == "vote") return ReadId(value, fields.vote);
  if (key == "leader") return ReadId(value, fields.leader);
  if (key == "remote_addresses") fields.joining = true;
  if (key == "note") fields.note = true;
  return true;
}

std::optional<Record> ParseRecord(simdjson::dom::object object, bool is_header) {
  Fields fields;
  for (const auto [key, value] : object) {
    if (!ReadField(key, value, fields)) return std::nullopt;
  }
  if (is_header != (fields.server != 0)) return std::nullopt;
  if (is_header) {
    if (fields.joining) return Header{fields.server, fields.cluster};
    if (fields.snapshot.major == 0 || fields.snapshot.minor == 0) return std::nullopt;
    return Header{fields.server, fields.cluster, fields.snapshot};
  }
  if (fields.note) return Note{};
  if (fields.commit_index != 0) return CommitIndex{fields.commit_index};
  if (object["term"].error() != simdjson::SUCCESS) return std::nullopt;
  if (fields.leader != 0) return Leader{fields.term, fields.leader};
  if (fields.vote != 0) return Vote{fields.term, fields.vote};
  if (fields.index == 0) return Term{fields.term};
  if (fields.term == 0) return std::nullopt;
  return Entry{fields.term, fields.index, fields.digest};
}

}  // namespace

// Kept from record to record, since setting them up costs more than using them.
class RecordDecoder::Tools {
 public:
  Sha1 Hash(std::string_view bytes) {
    Sha1 sha1 = {};
    if (EVP_DigestInit_ex2(context_.get(), algorithm_.get(), nullptr) != 1 ||
        EVP_DigestUpdate(context_.get(), bytes.data(), bytes.size()) != 1 ||
        EVP_DigestFinal_ex(context_.get(), sha1.data(), nullptr) != 1) {
      throw std::runtime_error("OpenSSL cannot compute SHA-1, which OVSDB's files use");
    }
    return sha1;
  }

  // Valid until the next call.
  std::optional<simdjson::dom::object> Parse(std::string_view text) {
    text_.reserve(text.size() + simdjson::SIMDJSON_PADDING);
    text_.assign(text);
    auto json = parser_.parse(text_);
    if (json.error() == simdjson::UTF8_ERROR) {
      // The server stores any bytes in a transaction's comment.
      std::ranges::replace_if(
          text_, [](char c) { return (c & 0x80) != 0; }, '?');
      json = parser_.parse(text_);
    }
    simdjson::dom::object object;
    if (json.get(object) != simdjson::SUCCESS) return std::nullopt;
    return object;
  }

 private:
  std::unique_ptr<EVP_MD, void (*)(EVP_MD*)> algorithm_{EVP_MD_fetch(nullptr, "SHA1", nullptr),
                                                        EVP_MD_free};
  std::unique_ptr<EVP_MD_CTX, void (*)(EVP_MD_CTX*)> context_{EVP_MD_CTX_new(), EVP_MD_CTX_free};
  simdjson::dom::parser parser_;
  std::string text_;
};

std::string ServerName(Id server) { return fmt::format("{:08x}", server >> 32); }

RecordDecoder::RecordDecoder() : tools_(std::make_unique<Tools>()) {}
RecordDecoder::~RecordDecoder() = default;

Frame RecordDecoder::Decode(std::string_view bytes, std::uint64_t offset) {
  using enum Frame::Status;
  const std::string_view head = bytes.substr(0, kMaxLineBytes);
  if (members::AllZero(head)) return {.status = kEnd};
  const std::size_t line_end = head.find_first_of(std::string_view("\n\0", 2));
  const std::string_view line = head.substr(0, line_end);
  if (offset == 0 && line.starts_with(kStandaloneMagic)) {
    return {kCorrupt, line.size(), "this database is standalone, so it has no Raft log"};
  }
  if (!kClusterMagic.starts_with(line.substr(0, kClusterMagic.size()))) {
    return {kCorrupt, line.size(), "no record of a clustered OVSDB file starts here"};
  }
  if (line.size() == head.size() && head.size() < kMaxLineBytes) return Frame::Short(kMaxLineBytes);
  const std::optional<Label> label = ParseLabel(line);
  if (line_end == std::string_view::npos || head[line_end] != '\n' || !label) {
    const bool blank = line_end != std::string_view::npos && head[line_end] == '\0';
    return {blank ? kTorn : kCorrupt, line.size(), "a record's length and SHA-1 cannot be read"};
  }
  if (label->length >= kMaxRecordBytes) {
    return {kCorrupt, line.size(), "a record claims to be 1 GiB or more"};
  }

  const std::size_t size_bytes = line.size() + 1 + label->length;
  const std::string_view body = bytes.substr(line.size() + 1, label->length);
  if (body.size() < label->length) {
    // Otherwise a damaged length would pass for an unfinished write.
    if (body.find("\nOVSDB ") == std::string_view::npos) return Frame::Short(size_bytes);
    return {kCorrupt, line.size(), "a record's length runs over the records after it"};
  }
  if (tools_->Hash(body) != label->sha1) {
    return {body.ends_with('\0') ? kTorn : kCorrupt, size_bytes, "a record fails its SHA-1"};
  }

  const bool is_header = offset == 0;
  const auto object = is_header ? tools_->Parse(WithoutSnapshotData(body)) : tools_->Parse(body);
  if (!object) return {kCorrupt, size_bytes, "a record is not a JSON object"};
  const std::optional<Record> record = ParseRecord(*object, is_header);
  if (!record) return {kCorrupt, size_bytes, "a record has an unknown type or impossible contents"};
  record_ = *record;
  return {.status = kRecord, .size_bytes = size_bytes};
}

}  // namespace qtree::ovsdb
