// Declares the fuzz targets, and helpers for writing them. A target is a function that passes
// arbitrary bytes to a parser and checks properties of the result. It throws, through PROPERTY(),
// if one does not hold. libFuzzer and the seeded tests run the same targets, one input at a time.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "core/base/vocabulary.h"
#include "tests/support/results.h"

namespace logstor::fuzz {

using sphere::test::as_bytes, sphere::test::as_mutable_bytes, sphere::test::pattern;

// Valid or telling inputs, from which mutation starts.
using Samples = std::vector<std::string>;

struct Target {
  std::string_view name;
  void (*run)(Bytes input);
  Samples (*samples)();
};

extern const Target kLogTarget, kRecordTarget, kLabelTarget, kRootTarget, kPartitionTarget,
    kBTreeTarget, kInodeTarget, kXattrsTarget, kSizeTarget, kConfigTarget, kControlTarget,
    kStreamTarget, kStoreTarget;

inline constexpr std::array kTargets{
    &kLogTarget,     &kRecordTarget, &kLabelTarget,  &kRootTarget, &kPartitionTarget,
    &kBTreeTarget,   &kInodeTarget,  &kXattrsTarget, &kSizeTarget, &kConfigTarget,
    &kControlTarget, &kStreamTarget, &kStoreTarget};

inline std::string text_of(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

// Removes up to `size` bytes from the front.
inline Bytes take_bytes(Bytes& input, size_t size) {
  size = std::min(size, input.size());
  return std::exchange(input, input.subspan(size)).first(size);
}

// Removes a T from the front. Zeros make up for what the input lacks.
template <sphere::OnDisk T>
T take_padded(Bytes& input) {
  T value{};
  sphere::copy_bytes(take_bytes(input, sizeof(T)), mutable_bytes_of(value));
  return value;
}

inline void require(bool holds, const char* property, const char* file, int line) {
  if (!holds) throw std::logic_error(fmt::format("{}:{}: not so: {}", file, line, property));
}

}  // namespace logstor::fuzz

#define PROPERTY(...) \
  ::logstor::fuzz::require(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
