// Reads one JSON value as a number, a round or a digest. These throw BadLine.

#ifndef QTREE_FORMATS_JSONL_TOKENS_H_
#define QTREE_FORMATS_JSONL_TOKENS_H_

#include <simdjson.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "qtree/event.h"

namespace qtree::formats {

namespace json = simdjson::ondemand;
using json::json_type;

// A JSON value that has been validated. Of an array or object, only the digest is kept.
struct Token {
  json_type type = json_type::null;
  std::string_view text = {};
  std::uint64_t digest = 0;
};

// An array keeps its first two elements too, since it may be a round.
struct Member {
  Token token;
  std::size_t size = 0;
  std::array<Token, 2> elements = {};
};

struct Digested {
  std::uint64_t digest = 0;
  std::string_view hashed_text = {};
};

// On-Demand validates only what it is asked for, so this visits everything. Only a value's arrays
// and objects need to be `hashed`.
Member Visit(json::value value, bool hashed);

// `key` is for the error.
std::uint64_t ToNumber(std::string_view key, const Token& token);
bool ToBool(std::string_view key, const Token& token);
Round ToRound(std::string_view key, const Member& member);
Digested ToValue(const Token& token);

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_TOKENS_H_
