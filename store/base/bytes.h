// Views of raw bytes, and bounds-checked copies between those bytes and on-disk structures. The
// functions keep no state and need no lock. An access out of bounds aborts the process, so decode
// input of unknown length with take().
#pragma once

#include <boost/endian/arithmetic.hpp>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <type_traits>

#include "store/base/result.h"

namespace sphere {

using Bytes = std::span<const std::byte>;
using MutableBytes = std::span<std::byte>;

// On-disk integers: little-endian and unaligned, so that a structure of them has no padding.
using Le8 = boost::endian::little_uint8_t;
using Le16 = boost::endian::little_uint16_t;
using Le24 = boost::endian::little_uint24_t;
using Le32 = boost::endian::little_uint32_t;
using Le48 = boost::endian::little_uint48_t;
using Le64 = boost::endian::little_uint64_t;

// A type that can be copied to or from the disk byte for byte, at any offset.
template <class T>
concept OnDisk = std::is_trivially_copyable_v<T> && alignof(T) == 1;

template <OnDisk T>
Bytes bytes_of(const T& value) {
  return std::as_bytes(std::span(&value, 1));
}

template <OnDisk T>
MutableBytes mutable_bytes_of(T& value) {
  return std::as_writable_bytes(std::span(&value, 1));
}

inline void copy_bytes(Bytes from, MutableBytes to) {
  INVARIANT(from.size() <= to.size());
  if (!from.empty()) std::memcpy(to.data(), from.data(), from.size());
}

inline void zero_bytes(MutableBytes bytes) {
  if (!bytes.empty()) std::memset(bytes.data(), 0, bytes.size());
}

inline bool is_zero(Bytes bytes) {
  return bytes.empty() || (bytes[0] == std::byte{0} &&
                           std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0);
}

// Returns the T at `offset`. Aborts if the T is out of bounds, so `offset` must be one that the
// caller computed or has checked.
template <OnDisk T>
T load(Bytes bytes, size_t offset = 0) {
  INVARIANT(offset <= bytes.size() && sizeof(T) <= bytes.size() - offset);
  T value;
  copy_bytes(bytes.subspan(offset, sizeof(T)), mutable_bytes_of(value));
  return value;
}

// Copies `value` into `bytes` at `offset`. Aborts if it does not fit.
template <OnDisk T>
void save(const T& value, MutableBytes bytes, size_t offset = 0) {
  INVARIANT(offset <= bytes.size());
  copy_bytes(bytes_of(value), bytes.subspan(offset));
}

// Returns the T at the front of `bytes`, and advances `bytes` past it. Returns nullopt, and leaves
// `bytes` unchanged, if too few bytes remain.
template <OnDisk T>
std::optional<T> take(Bytes& bytes) {
  if (bytes.size() < sizeof(T)) return std::nullopt;
  const T value = load<T>(bytes);
  bytes = bytes.subspan(sizeof(T));
  return value;
}

}  // namespace sphere
