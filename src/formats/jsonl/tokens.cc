#include "formats/jsonl/tokens.h"

#include <fmt/format.h>

#include <algorithm>
#include <span>
#include <string>

#include "formats/jsonl/record.h"
#include "formats/whole_number.h"
#include "io/text.h"

namespace qtree::formats {
namespace {

std::uint64_t Combine(std::uint64_t first, std::uint64_t second) {
  const std::array<std::uint64_t, 2> both = {first, second};
  return Digest(std::as_bytes(std::span(both)));
}

Digested DigestOf(const Token& token) {
  if (token.type == json_type::array || token.type == json_type::object) return {token.digest};
  std::string_view text = token.text;
  const bool digits = std::all_of(text.begin(), text.end(), IsDigit);
  if (token.type == json_type::number || digits) {
    const WholeNumber number = ParseWholeNumber(text);
    if (number.fault == WholeNumber::Fault::kNone) return {number.value};
  }
  const std::size_t mark = text.find_last_of(".eE");
  if (token.type == json_type::number && mark != std::string_view::npos && text[mark] == '.') {
    const std::size_t last = text.find_last_not_of('0');  // -1.50 is -1.5, and -1.0 is -1.
    text = text.substr(0, last == mark ? mark : last + 1);
  }
  return {Digest(text), text};
}

bool IsJsonSpace(char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; }

// Not JSON, but Python writes these, and in a field that is ignored they do no harm.
bool IsNonFinite(std::string_view text) {
  return text == "NaN" || text == "Infinity" || text == "-Infinity";
}

}  // namespace

Member Visit(json::value value, bool hashed) {
  std::string_view raw = value.raw_json_token();
  while (raw.size() > 1 && IsJsonSpace(raw.back())) raw.remove_suffix(1);
  if (IsNonFinite(raw)) return {{json_type::number, raw}};
  Member member = {{value.type()}};
  Token& token = member.token;
  if (token.type == json_type::string) {
    token.text = value.get_string();
  } else if (token.type == json_type::array) {
    token.text = "[...]";
    if (hashed) token.digest = Digest(token.text);
    for (json::value element : value.get_array()) {
      const Token inner = Visit(element, hashed).token;
      if (hashed) token.digest = Combine(token.digest, DigestOf(inner).digest);
      if (member.size < member.elements.size()) member.elements[member.size] = inner;
      ++member.size;
    }
  } else if (token.type == json_type::object) {
    token.text = "{...}";
    if (hashed) token.digest = Digest(token.text);
    for (json::field field : value.get_object()) {
      const std::string_view key = field.unescaped_key();
      const Token inner = Visit(field.value(), hashed).token;
      // A sum, because replicas may write one object's keys in different orders.
      if (hashed) token.digest += Combine(Digest(key), DigestOf(inner).digest);
    }
  } else {
    token.text = raw;
    if (!std::all_of(raw.begin(), raw.end(), IsDigit) && raw != "true" && raw != "false" &&
        raw != "null" && ParseWholeNumber(token.text).fault == WholeNumber::Fault::kNotANumber) {
      throw BadLine("invalid JSON near " + io::Quoted(token.text));
    }
  }
  return member;
}

std::uint64_t ToNumber(std::string_view key, const Token& token) {
  const WholeNumber number = ParseWholeNumber(io::Trimmed(token.text));
  if (number.fault == WholeNumber::Fault::kNone) return number.value;
  throw BadLine(fmt::format("\"{}\": {} {}", key, io::Quoted(token.text), Describe(number.fault)));
}

bool ToBool(std::string_view key, const Token& token) {
  const std::string answer = io::Folded(token.text);
  if (answer == "true" || answer == "false") return answer == "true";
  throw BadLine(fmt::format("\"{}\" must be true or false", key));
}

Round ToRound(std::string_view key, const Member& member) {
  if (member.token.type != json_type::array) return {ToNumber(key, member.token), 0};
  if (member.size != 2) {
    throw BadLine(fmt::format("\"{}\" must be a number or a pair such as [term, index], but has {}",
                              key, io::Counted(member.size, "element")));
  }
  return {ToNumber(key, member.elements[0]), ToNumber(key, member.elements[1])};
}

Digested ToValue(const Token& token) {
  if (token.type == json_type::number && IsNonFinite(token.text)) {
    throw BadLine(fmt::format("\"value\" is {}; write null if there is none", token.text));
  }
  return DigestOf(token);
}

}  // namespace qtree::formats
