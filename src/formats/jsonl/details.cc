#include "formats/jsonl/details.h"

#include <absl/container/flat_hash_map.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/model.h"
#include "io/text.h"
#include "qtree/voters.h"

namespace qtree::formats {
namespace {

// A JSON value with all that is in it.
struct Nested {
  [[nodiscard]] bool is_list() const { return token.type == json_type::array; }
  [[nodiscard]] bool is_object() const { return token.type == json_type::object; }
  [[nodiscard]] bool is_scalar() const { return !is_list() && !is_object(); }

  std::string_view key;  // In a list, that of the list.
  Token token = {};
  std::vector<Nested> items = {};
};

// The members of one object that its op has a use for.
class DetailFields {
 public:
  DetailFields(Kind kind, json::object object, std::initializer_list<std::string_view> keys)
      : kind_(kind) {
    for (json::field field : object) {
      const std::string folded = io::Folded(field.unescaped_key());
      const auto* const key = std::ranges::find(keys, folded);
      if (key == keys.end()) continue;
      if (std::ranges::count(fields_, *key, &Nested::key) != 0)
        throw BadLine(fmt::format("\"{}\" is given twice", *key));
      fields_.push_back(Read(*key, field.value()));
    }
  }

  // Null counts as left out.
  [[nodiscard]] const Nested* Find(std::string_view key) const {
    const auto field = std::ranges::find(fields_, key, &Nested::key);
    return field == fields_.end() || field->token.type == json_type::null ? nullptr : &*field;
  }

  [[nodiscard]] const Nested& Get(std::string_view key) const {
    if (const Nested* const field = Find(key)) return *field;
    throw BadLine(fmt::format("this {} is missing its \"{}\"", Name(kind_), key));
  }

  [[nodiscard]] bool Says(std::string_view key) const {
    const Nested* const field = Find(key);
    return field != nullptr && ToBool(key, field->token);
  }

  // For two fields that mean something only together.
  [[nodiscard]] bool HasBoth(std::string_view first, std::string_view second) const {
    const bool has_first = Find(first) != nullptr;
    if (has_first == (Find(second) != nullptr)) return has_first;
    throw BadLine(fmt::format(R"(this {} has "{}" without "{}"; give both or neither)", Name(kind_),
                              has_first ? first : second, has_first ? second : first));
  }

 private:
  Nested Read(std::string_view key, json::value value) {
    const char first = value.raw_json_token().front();
    if (first != '[' && first != '{') return {key, Visit(value, /*hashed=*/false).token};
    Nested nested = {
        key, first == '[' ? Token{json_type::array, "[...]"} : Token{json_type::object, "{...}"}};
    const auto add = [&](std::string_view item_key, json::value item) {
      if (++names_ > kMaxNamesInLine) {
        throw BadLine(fmt::format("the line has more names than the limit of {}; sum their weights",
                                  kMaxNamesInLine));
      }
      nested.items.push_back(Read(item_key, item));
    };
    if (nested.is_list()) {
      for (json::value item : value.get_array()) add(key, item);
    } else {
      for (json::field field : value.get_object()) {
        const std::string_view name = field.unescaped_key();
        add(name, field.value());
      }
    }
    return nested;
  }

  Kind kind_;
  std::vector<Nested> fields_;
  std::size_t names_ = 0;
};

std::uint64_t NumberIn(const Nested& field) { return ToNumber(field.key, field.token); }

Round RoundIn(const Nested& field) {
  Member member = {field.token, field.items.size()};
  for (std::size_t index = 0; index < std::min(member.size, member.elements.size()); ++index) {
    member.elements[index] = field.items[index].token;
  }
  return ToRound(field.key, member);
}

// Spelt as a source is.
std::string NameIn(const Nested& item) {
  if (item.token.type == json_type::string) return std::string(io::Trimmed(item.token.text));
  if (item.token.type == json_type::number) return std::to_string(NumberIn(item));
  throw BadLine(fmt::format("\"{}\": {} is neither a name nor a number", item.key,
                            io::Quoted(item.token.text)));
}

template <typename Enum>
Enum ChoiceIn(const Nested& field, std::initializer_list<Enum> choices) {
  const std::string given = io::Folded(field.token.text);
  const auto* const choice =
      std::ranges::find(choices, given, [](Enum each) { return Name(each); });
  if (choice != choices.end()) return *choice;
  std::string names;
  for (const Enum each : choices) names.append(names.empty() ? "" : ", ").append(Name(each));
  throw BadLine(
      fmt::format("\"{}\" is {}; use one of {}", field.key, io::Quoted(field.token.text), names));
}

QuorumCount Weigh(const Nested& voters, const Nested& heard) {
  if (voters.is_scalar() && heard.is_scalar()) return {NumberIn(voters), NumberIn(heard)};
  if (voters.is_scalar() || !heard.is_list()) {
    throw BadLine(fmt::format(
        R"("{}" must name its members and "heard" must list them, unless both are summed weights)",
        voters.key));
  }
  QuorumCount count;
  absl::flat_hash_map<std::string, std::uint64_t> unheard;
  for (const Nested& voter : voters.items) {
    const std::uint64_t weight = voters.is_list() ? 1 : NumberIn(voter);
    const auto [known, is_new] = unheard.try_emplace(
        voters.is_list() ? NameIn(voter) : std::string(io::Trimmed(voter.key)), weight);
    if (known->second != weight) {
      throw BadLine(
          fmt::format("\"{}\" gives {} two weights", voters.key, io::Quoted(known->first)));
    }
    if (is_new && __builtin_add_overflow(count.voters, weight, &count.voters))
      throw BadLine(fmt::format("the sum of the weights in \"{}\" overflows 64 bits", voters.key));
  }
  for (const Nested& member : heard.items) {
    if (const auto voter = unheard.extract(NameIn(member))) count.heard += voter.mapped();
  }
  return count;
}

// An event would refuse the same, but it may not hold the exact total, nor both sets.
Event QuorumOf(QuorumFor step, const QuorumCount& count) {
  const std::string_view set = count.outgoing ? "outgoing voters" : "voters";
  if (count.voters == 0)
    throw BadLine(fmt::format("this quorum has no {}, or none with any weight", set));
  if (std::max(count.heard, count.needs) > count.voters) {
    throw BadLine(fmt::format("\"{}\" is more than the {} that the {} weigh in all",
                              count.needs > count.voters ? "needs" : "heard", count.voters, set));
  }
  return Event::Quorum(step, kRoot, count);
}

DetailedRecord ReadQuorum(const EventRecord& common, json::object object) {
  const DetailFields fields(common.kind, object,
                            {"for", "voters", "heard", "needs", "outgoing", "of_outgoing"});
  const QuorumFor step = ChoiceIn(
      fields.Get("for"), {QuorumFor::kAdd, QuorumFor::kCommit, QuorumFor::kLead, QuorumFor::kRead});
  const Nested& voters = fields.Get("voters");
  const Nested& heard = fields.Get("heard");
  QuorumCount count = Weigh(voters, heard);
  if (const Nested* const needs = fields.Find("needs")) {
    count.needs = NumberIn(*needs);
    if (count.needs == 0) throw BadLine(R"("needs" is 0; leave it out for the protocol's own)");
  }
  count.outgoing = fields.Says("of_outgoing");

  DetailedRecord record = {common, QuorumOf(step, count)};
  const Nested* const outgoing = fields.Find("outgoing");
  if (outgoing == nullptr || (!outgoing->is_scalar() && outgoing->items.empty())) return record;
  if (outgoing->is_scalar() || heard.is_scalar()) {
    throw BadLine(
        R"("outgoing" and "heard" must name their members; with summed weights, write a quorum )"
        "for each set");
  }
  QuorumCount second = Weigh(*outgoing, heard);
  second.outgoing = true;
  record.outgoing = QuorumOf(step, second);
  return record;
}

// One set, or the two of a joint configuration.
std::array<std::vector<std::uint64_t>, 2> SetsIn(const Nested& field) {
  std::array<std::vector<std::uint64_t>, 2> sets;
  if (!field.is_list() || field.items.size() > sets.size() ||
      !std::ranges::all_of(field.items, &Nested::is_list)) {
    throw BadLine(fmt::format(
        R"("{}" must be a list of one or two lists of voters, such as [["n1","n2","n3"]])",
        field.key));
  }
  for (std::size_t index = 0; index < field.items.size(); ++index) {
    for (const Nested& voter : field.items[index].items)
      sets[index].push_back(Digest(NameIn(voter)));
  }
  if (sets[0].empty()) throw BadLine(fmt::format("\"{}\" has no voters", field.key));
  return sets;
}

VoterChange ReadChange(Round round, json::object object) {
  using enum VoterChange::Flaw;
  const DetailFields fields(Kind::kMembers, object,
                            {"from", "to", "previous", "committed", "flaw"});
  const Nested& from = fields.Get("from");
  const Nested& to = fields.Get("to");
  if (const Nested* const flaw = fields.Find("flaw"); flaw != nullptr && from.is_scalar()) {
    return {NumberIn(from), NumberIn(to),
            ChoiceIn(*flaw, {kNone, kQuorumsDisjoint, kPreviousUncommitted, kBeforeFirstCommit})};
  }
  const auto before = SetsIn(from);
  const auto after = SetsIn(to);
  std::optional<LastChange> last;
  if (fields.HasBoth("previous", "committed"))
    last = {RoundIn(fields.Get("previous")), RoundIn(fields.Get("committed"))};
  return JudgeChange(round, {before[0], before[1]}, {after[0], after[1]}, last);
}

Event ReadReply(json::object object) {
  const DetailFields fields(Kind::kReply, object, {"began", "ended", "order_only"});
  if (!fields.HasBoth("began", "ended")) return Event::Reply(kRoot);
  const Event reply =
      Event::Reply(kRoot, NumberIn(fields.Get("began")), NumberIn(fields.Get("ended")));
  return internal::ShareOfReply(reply, !fields.Says("order_only"), /*has_first_instance=*/true);
}

}  // namespace

DetailedRecord ReadDetails(const EventRecord& common, json::object object) {
  if (common.kind == Kind::kQuorum) return ReadQuorum(common, object);
  if (common.kind == Kind::kReply) return {common, ReadReply(object)};
  if (common.kind == Kind::kRetire) {
    const DetailFields fields(Kind::kRetire, object, {"every_group"});
    return {common, Event::Retire(fields.Says("every_group"))};
  }
  return {common, Event::Members(kRoot, ReadChange(common.round, object))};
}

}  // namespace qtree::formats
