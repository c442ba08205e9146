// The core's units, and the names that it shares with the store.
#pragma once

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

// 4 KiB of a virtual disk.
enum class BlockAddress : uint64_t {};

constexpr BlockAddress operator+(BlockAddress block, uint64_t count) {
  return BlockAddress{raw(block) + count};
}
constexpr BlockAddress block_of(uint64_t offset) { return BlockAddress{offset / kBlockSize}; }
constexpr uint64_t offset_of(BlockAddress block) { return raw(block) * kBlockSize; }

using Time = std::chrono::sys_time<std::chrono::nanoseconds>;

using sphere::Progress, sphere::report;

}  // namespace logstor
