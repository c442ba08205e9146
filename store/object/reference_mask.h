// A bitmap that says which 8-byte words of a stored object, of up to 4 KiB, are references. Bit N
// stands for the word at byte offset 8 * N. The mask is stored as is in each TypeDescriptor, and in
// each chunk of a large object that has kind kMixed. A plain value: it has no lock, and no call can
// fail.
#pragma once

#include <bit>

#include "store/base/bytes.h"
#include "store/sphere/layout.h"

namespace sphere {

class ReferenceMask {
 public:
  static constexpr size_t kEnd = 512 * kReferenceSize;

  // Returns the mask in which the first `count` words are references.
  static ReferenceMask leading(size_t count) {
    ReferenceMask mask;
    for (size_t at = 0; at * 64 < count; ++at) {
      mask.bits_[at] = count - at * 64 >= 64 ? UINT64_MAX : (uint64_t{1} << count % 64) - 1;
    }
    return mask;
  }

  // Marks the word at byte `offset`, which must be below kEnd, as a reference.
  void add(size_t offset) {
    const size_t word = offset / kReferenceSize;
    bits_[word / 64] |= uint64_t{1} << word % 64;
  }
  // Returns the byte offset of the first reference that ends after `offset`, or kEnd if none does.
  size_t next(size_t offset) const {
    for (size_t word = offset / kReferenceSize; word / 64 < bits_.size(); word += 64 - word % 64) {
      if (const uint64_t rest = bits_[word / 64] >> word % 64; rest != 0) {
        return (word + static_cast<size_t>(std::countr_zero(rest))) * kReferenceSize;
      }
    }
    return kEnd;
  }
  // Returns the byte offset of the reference after the one at `reference`, or kEnd.
  size_t after(size_t reference) const { return next(reference + kReferenceSize); }
  bool empty() const { return next(0) == kEnd; }

  friend bool operator==(const ReferenceMask&, const ReferenceMask&) = default;

 private:
  std::array<Le64, 8> bits_{};
};
static_assert(sizeof(ReferenceMask) == 64);

}  // namespace sphere
