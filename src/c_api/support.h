// What the two halves of the C API share.

#ifndef QTREE_C_API_SUPPORT_H_
#define QTREE_C_API_SUPPORT_H_

#include <cstdint>
#include <cstdio>
#include <exception>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

#include "qtree/event.h"
#include "qtree/internal/range.h"
#include "qtree/options.h"
#include "qtree/qtree_c.h"

// Virtual, so that a program that only opens rings links no monitor.
struct qtree_producer {
  virtual ~qtree_producer() = default;

  virtual bool Emit(std::span<const qtree::Event> events) noexcept = 0;
  virtual bool EmitRange(const qtree::internal::Range& range) noexcept = 0;
  virtual qtree::SourceId Source(std::string_view name) = 0;
  virtual void NoteLost(std::uint64_t events) noexcept = 0;
  virtual void MarkPartial() noexcept = 0;
};

namespace qtree::c {

// Runs `call`, turning an exception into a message and a result of NULL, 0 or false.
template <typename Call>
auto Guarded(qtree_error* error, Call call) noexcept -> decltype(call()) {
  try {
    return call();
  } catch (const std::exception& exception) {
    if (error != nullptr) {
      std::snprintf(error->message, sizeof(error->message), "%s", exception.what());
    }
    return {};
  }
}

template <typename T>
T* Required(T* pointer, const char* name) {
  if (pointer == nullptr) throw std::invalid_argument(std::string(name) + " must not be NULL");
  return pointer;
}

// Zero stands for the default.
template <typename T>
void Override(T& option, T value) {
  if (value != T{}) option = value;
}

// Both throw std::invalid_argument.
Protocol ToProtocol(const char* name);
WhenFull ToWhenFull(int when_full, WhenFull fallback);

}  // namespace qtree::c

#endif  // QTREE_C_API_SUPPORT_H_
