// The store's units of address. Each is a type of its own, so none passes for another or for a
// byte count, which is a plain integer.
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>

namespace sphere {

constexpr uint64_t kKiB = 1024;
constexpr uint64_t kMiB = 1024 * kKiB;
constexpr uint64_t kGiB = 1024 * kMiB;
constexpr uint64_t kTiB = 1024 * kGiB;

constexpr size_t kSectorSize = 4096;

enum class SegmentId : uint8_t {};
// 4 KiB of storage: a segment id above a 40-bit index.
enum class Sector : uint64_t {};
// The unit in which segments are allocated: a segment id above a 32-bit index.
enum class BasicBlock : uint64_t {};
// A byte position in the log, counted from the store's creation. Zero is no position.
enum class Lsn : uint64_t {};

template <class E>
requires std::is_enum_v<E>
constexpr std::underlying_type_t<E> raw(E value) {
  return static_cast<std::underlying_type_t<E>>(value);
}

constexpr unsigned kSectorIndexBits = 40;
constexpr unsigned kBlockIndexBits = 32;

constexpr Sector sector_at(SegmentId segment, uint64_t index) {
  return Sector{uint64_t{raw(segment)} << kSectorIndexBits | index};
}
constexpr SegmentId segment_of(Sector sector) {
  return static_cast<SegmentId>(raw(sector) >> kSectorIndexBits);
}
constexpr uint64_t index_of(Sector sector) {
  return raw(sector) & ((uint64_t{1} << kSectorIndexBits) - 1);
}
constexpr Sector operator+(Sector sector, uint64_t count) { return Sector{raw(sector) + count}; }

constexpr BasicBlock block_at(SegmentId segment, uint64_t index) {
  return BasicBlock{uint64_t{raw(segment)} << kBlockIndexBits | index};
}
constexpr SegmentId segment_of(BasicBlock block) {
  return static_cast<SegmentId>(raw(block) >> kBlockIndexBits);
}
constexpr uint32_t index_of(BasicBlock block) { return static_cast<uint32_t>(raw(block)); }

constexpr uint64_t divide_up(uint64_t value, uint64_t unit) { return (value + unit - 1) / unit; }
constexpr uint64_t round_up(uint64_t value, uint64_t unit) { return divide_up(value, unit) * unit; }

}  // namespace sphere
