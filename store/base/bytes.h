// Views of raw bytes, and bounds-checked copies between them and on-disk structures.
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
using Le32 = boost::endian::little_uint32_t;
using Le48 = boost::endian::little_uint48_t;
using Le64 = boost::endian::little_uint64_t;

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

// For offsets that the caller computed.
template <OnDisk T>
T load(Bytes bytes, size_t offset = 0) {
  INVARIANT(offset <= bytes.size() && sizeof(T) <= bytes.size() - offset);
  T value;
  copy_bytes(bytes.subspan(offset, sizeof(T)), mutable_bytes_of(value));
  return value;
}

template <OnDisk T>
void save(const T& value, MutableBytes bytes, size_t offset = 0) {
  INVARIANT(offset <= bytes.size());
  copy_bytes(bytes_of(value), bytes.subspan(offset));
}

// For input of unknown length: removes a T from the front, if there is one.
template <OnDisk T>
std::optional<T> take(Bytes& bytes) {
  if (bytes.size() < sizeof(T)) return std::nullopt;
  const T value = load<T>(bytes);
  bytes = bytes.subspan(sizeof(T));
  return value;
}

}  // namespace sphere
