#include "zookeeper/txn_log.h"

#include <zlib.h>

#include <algorithm>
#include <array>
#include <string>

namespace qtree::zookeeper {
namespace {

using members::Frame;

constexpr std::string_view kMagic("ZKLG\0\0\0\2", 8);
constexpr std::size_t kFileHeaderBytes = 16;
constexpr std::size_t kRecordHeadBytes = 12;
constexpr std::size_t kTxnHeaderBytes = 32;
constexpr char kEndOfRecord = 'B';
constexpr std::int32_t kErrorType = -1;

// The fields of a type. A digit is that many bytes, `s` a string or a buffer, `e` the ephemeral
// flag, `A` an access list and `M` the parts of a multi.
struct Shape {
  std::int32_t type;
  std::string_view fields;
  Txn::Role role;
};

// A type that is not here is compared by its header alone. So is closeSession, whose fields depend
// on a setting.
constexpr std::array<Shape, 12> kShapes = {{
    {-10, "4", Txn::Role::kOpensSession},         // createSession
    {-1, "4", Txn::Role::kOther},                 // error
    {1, "ssAe4", Txn::Role::kNeedsOpenSession},   // create
    {2, "s", Txn::Role::kNeedsOpenSession},       // delete
    {5, "ss4", Txn::Role::kNeedsOpenSession},     // setData
    {7, "sA4", Txn::Role::kNeedsOpenSession},     // setACL
    {14, "M", Txn::Role::kOther},                 // multi
    {15, "ssAe4", Txn::Role::kNeedsOpenSession},  // create2
    {16, "ss4", Txn::Role::kOther},               // reconfig
    {19, "ssA4", Txn::Role::kNeedsOpenSession},   // createContainer
    {20, "s", Txn::Role::kOther},                 // deleteContainer
    {21, "ssA48", Txn::Role::kNeedsOpenSession},  // createTTL
}};

struct PartShape {
  std::int32_t type;
  std::string_view fields;
};

// The parts that a multi may have. The fields tell the type, except that create2 has create's. An
// error comes first, since its code could pass for a null string.
constexpr std::array<PartShape, 7> kPartShapes = {{
    {kErrorType, "4"},
    {1, "ssAe4"},   // create
    {2, "s"},       // delete
    {5, "ss4"},     // setData
    {13, "s4"},     // check
    {19, "ssA4"},   // createContainer
    {21, "ssA48"},  // createTTL
}};

std::uint64_t BigEndian(std::string_view bytes) {
  std::uint64_t number = 0;
  for (const char byte : bytes) number = number << 8 | static_cast<unsigned char>(byte);
  return number;
}

// Walks over a transaction's fields, to find where they end.
class FieldWalker {
 public:
  explicit FieldWalker(std::string_view bytes) : rest_(bytes) {}

  void Pass(std::string_view fields) {
    for (const char field : fields) {
      if (field == 's') {
        Take(Count());
      } else if (field == 'e') {
        ephemeral_ = BigEndian(Take(1)) != 0;
      } else if (field == 'A') {
        for (std::size_t left = Count(); left > 0 && fits_; --left) Pass("4ss");
      } else if (field == 'M') {
        PassParts([this](std::string_view type, std::string_view /*fields*/) {
          failed_ = failed_ || static_cast<std::int32_t>(BigEndian(type)) == kErrorType;
        });
      } else {
        Take(field - '0');
      }
    }
  }

  // Visits the bytes of each part's type and fields.
  template <typename Visit>
  void PassParts(const Visit& visit) {
    for (std::size_t left = Count(); left > 0 && fits_; --left) {
      const std::string_view type = Take(4);
      visit(type, Take(Count()));
    }
  }

  [[nodiscard]] bool fits() const { return fits_; }
  [[nodiscard]] bool ephemeral() const { return ephemeral_; }
  [[nodiscard]] bool failed() const { return failed_; }
  [[nodiscard]] std::size_t rest_bytes() const { return rest_.size(); }

 private:
  std::string_view Take(std::size_t bytes) {
    fits_ = fits_ && bytes <= rest_.size();
    const std::string_view taken = rest_.substr(0, bytes);
    rest_.remove_prefix(taken.size());
    return taken;
  }

  // Null is -1.
  std::size_t Count() { return std::max(static_cast<std::int32_t>(BigEndian(Take(4))), 0); }

  std::string_view rest_;
  bool fits_ = true;
  bool ephemeral_ = false;
  bool failed_ = false;  // A part of a multi is an error.
};

std::int32_t TypeOfPart(std::string_view fields) {
  for (const PartShape& shape : kPartShapes) {
    FieldWalker walker(fields);
    walker.Pass(shape.fields);
    if (walker.fits() && walker.rest_bytes() == 0) return shape.type;
  }
  return kErrorType;
}

// A server that applies a failed multi sets the type of each part to "error", in place and one by
// one, perhaps before or while it logs them. The fields stay, so this puts the types back. Most
// members log the multi as it was proposed, so that is the form that earlier releases have stored.
std::string AsProposed(std::string_view multi) {
  std::string proposed(multi);
  FieldWalker walker(multi.substr(kTxnHeaderBytes));
  walker.PassParts([&](std::string_view type, std::string_view fields) {
    auto number = static_cast<std::uint32_t>(TypeOfPart(fields));
    char* const bytes = proposed.data() + (type.data() - multi.data());
    for (std::size_t left = type.size(); left > 0; --left, number >>= 8) {
      bytes[left - 1] = static_cast<char>(number);
    }
  });
  return proposed;
}

// The tree's digest is no part of the value: members of one ensemble may log with it and without.
Txn ParseTxn(std::string_view body) {
  Txn txn = {.zxid = BigEndian(body.substr(12, 8)), .session = BigEndian(body.substr(0, 8))};
  std::string_view value = body.substr(0, kTxnHeaderBytes);
  bool is_failed_multi = false;
  const auto type = static_cast<std::int32_t>(BigEndian(body.substr(28, 4)));
  if (const auto* shape = std::ranges::find(kShapes, type, &Shape::type); shape != kShapes.end()) {
    FieldWalker walker(body.substr(kTxnHeaderBytes));
    walker.Pass(shape->fields);
    if (walker.fits()) {
      value = body.substr(0, body.size() - walker.rest_bytes());
      is_failed_multi = walker.failed();
      if (!walker.ephemeral()) txn.role = shape->role;
    }
  }
  txn.digest = is_failed_multi ? Digest(AsProposed(value)) : Digest(value);
  return txn;
}

std::uint64_t Adler(std::string_view bytes, std::uint64_t before = 1) {
  return adler32_z(before, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

// The checksum does not cover the length, and too great a length would pass for a torn write.
bool EndsEarly(std::string_view body, std::uint64_t checksum) {
  std::uint64_t sum = Adler(body.substr(0, 0));
  std::size_t summed = 0;
  for (std::size_t end = body.find(kEndOfRecord, kTxnHeaderBytes); end != std::string_view::npos;
       end = body.find(kEndOfRecord, end + 1)) {
    sum = Adler(body.substr(summed, end - summed), sum);
    summed = end;
    if (sum == checksum) return true;
  }
  return false;
}

Frame Damaged(std::size_t size_bytes, std::string_view cause) {
  return {Frame::Status::kCorrupt, size_bytes, cause};
}

Frame DecodeHeader(std::string_view bytes) {
  if (bytes.size() < kFileHeaderBytes) return Frame::Short(kFileHeaderBytes);
  if (bytes.starts_with(kMagic)) return {Frame::Status::kRecord, kFileHeaderBytes};
  return Damaged(kFileHeaderBytes, "not a ZooKeeper transaction log of version 2");
}

}  // namespace

Frame DecodeLog(std::string_view bytes, std::uint64_t offset, std::optional<Txn>& txn) {
  if (members::AllZero(bytes.substr(0, kRecordHeadBytes))) return {};
  if (offset == 0) {
    txn.reset();
    return DecodeHeader(bytes);
  }
  if (bytes.size() < kRecordHeadBytes) return Frame::Short(kRecordHeadBytes);
  const std::uint64_t checksum = BigEndian(bytes.substr(0, 8));
  const std::size_t body_bytes = BigEndian(bytes.substr(8, 4));
  if (body_bytes > kMaxBodyBytes) return Damaged(kRecordHeadBytes, "a record is over 64 MiB long");
  if (body_bytes == 0) return {Frame::Status::kTorn, kRecordHeadBytes, "a record is empty"};

  const std::size_t size_bytes = kRecordHeadBytes + body_bytes + 1;
  const std::string_view body = bytes.substr(kRecordHeadBytes, body_bytes);
  if (bytes.size() < size_bytes || bytes[size_bytes - 1] == '\0') {
    if (EndsEarly(body, checksum)) return Damaged(size_bytes, "a record's length is wrong");
    if (bytes.size() < size_bytes) return Frame::Short(size_bytes);
    return {Frame::Status::kTorn, size_bytes, "a record is unfinished, but others follow it"};
  }
  if (Adler(body) != checksum) return Damaged(size_bytes, "bad checksum");
  if (bytes[size_bytes - 1] != kEndOfRecord) return Damaged(size_bytes, "a record has no end mark");
  if (body_bytes < kTxnHeaderBytes || members::AllZero(body.substr(12, 8))) {
    return Damaged(size_bytes, "a record has no zxid");
  }
  txn = ParseTxn(body);
  return {Frame::Status::kRecord, size_bytes};
}

}  // namespace qtree::zookeeper
