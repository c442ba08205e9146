// The core's basic units (blocks, block addresses and times), and the names that it imports from
// Sphere. These are plain values and pure functions, which need no lock and cannot fail.
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>

#include "store/base/bytes.h"
#include "store/base/result.h"
#include "store/base/units.h"

namespace logstor {

using sphere::Bytes, sphere::MutableBytes, sphere::bytes_of, sphere::mutable_bytes_of;
using sphere::Error, sphere::Failure, sphere::Fault, sphere::Result, sphere::Status, sphere::fail;
using sphere::kKiB, sphere::kMiB, sphere::kGiB, sphere::kTiB, sphere::raw;
using sphere::Le8, sphere::Le16, sphere::Le32, sphere::Le48, sphere::Le64;

constexpr uint64_t kBlockSize = sphere::kSectorSize;
constexpr uint64_t kMaxImageSize = 1024 * kTiB;

// The index of a 4 KiB block within an image or a file. A Sector, in contrast, is 4 KiB of storage.
enum class BlockAddress : uint64_t {};

constexpr BlockAddress operator+(BlockAddress block, uint64_t count) {
  return BlockAddress{raw(block) + count};
}
constexpr BlockAddress block_of(uint64_t offset) { return BlockAddress{offset / kBlockSize}; }
constexpr uint64_t offset_of(BlockAddress block) { return raw(block) * kBlockSize; }

using Time = std::chrono::sys_time<std::chrono::nanoseconds>;

inline Time time_of(const timespec& time) {
  // Nanoseconds in 64 bits reach from 1678 to 2262.
  constexpr time_t kMostSeconds = INT64_MAX / 1'000'000'000 - 1;
  return Time(std::chrono::seconds(std::clamp(time.tv_sec, -kMostSeconds, kMostSeconds)) +
              std::chrono::nanoseconds(time.tv_nsec));
}

inline timespec timespec_of(Time time) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
  return {seconds.time_since_epoch().count(), (time - seconds).count()};
}

// On the disk, a time is the nanoseconds since 1970, in two's complement.
inline Le64 stored_time(Time time) {
  return static_cast<uint64_t>(time.time_since_epoch().count());
}
inline Time loaded_time(const Le64& stored) {
  return Time(std::chrono::nanoseconds(static_cast<int64_t>(stored.value())));
}

inline Bytes bytes_of_text(std::string_view text) { return std::as_bytes(std::span(text)); }
inline MutableBytes mutable_bytes_of_text(std::string& text) {
  return std::as_writable_bytes(std::span(text));
}

using sphere::Progress, sphere::report;

}  // namespace logstor
