// The store's address types, and arithmetic on them. Each is a distinct type, so the compiler
// rejects one in place of another, or in place of a byte count, which is a plain integer. The
// functions are pure, and do not check that an index fits in its bits.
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

// Identifies a segment: one of the files, block devices or Ceph images that hold the store.
enum class SegmentId : uint8_t {};
// The address of 4 KiB of storage: the segment id in the high bits, and the sector's index within
// that segment in the low 40.
enum class Sector : uint64_t {};
// The address of a basic block, the unit (64 KiB to 1 MiB) in which a segment's space is allocated:
// the segment id in the high bits, and the block's index within that segment in the low 32.
enum class BasicBlock : uint64_t {};
// A log sequence number: a byte position in the log, counted from the store's creation. Zero means
// no position.
enum class Lsn : uint64_t {};

// Returns the integer value of an address, or of any other enum.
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
