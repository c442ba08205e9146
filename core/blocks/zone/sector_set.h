// A set of sectors within one zone, as a bitmap of their slots (their indexes in the zone). The
// zone directory stores one as each zone's live bitmap.
//
// It is a plain value that takes no lock and cannot fail. Slots must be below kCapacity.
#pragma once

#include <array>
#include <bit>

#include "core/base/vocabulary.h"
#include "store/segment/geometry.h"

namespace logstor {

class SectorSet {
 public:
  static constexpr uint32_t kCapacity = sphere::kMaxBasicBlockSize / sphere::kSectorSize;

  struct Run {
    uint32_t first;
    uint32_t count;
  };

  static SectorSet of(Run run) {
    SectorSet set;
    for (uint32_t slot = run.first; slot < run.first + run.count; ++slot) set.insert(slot);
    return set;
  }

  bool contains(uint32_t slot) const { return (words_[slot / 64] >> slot % 64 & 1U) != 0; }
  void insert(uint32_t slot) { words_[slot / 64] |= uint64_t{1} << slot % 64; }
  bool empty() const { return *this == SectorSet(); }

  uint32_t size() const {
    int total = 0;
    for (const uint64_t word : words_) total += std::popcount(word);
    return static_cast<uint32_t>(total);
  }

  // Returns the first run of consecutive members, at most `limit` long. The set must not be empty.
  Run first_run(uint32_t limit = kCapacity) const {
    uint32_t word = 0;
    while (words_[word] == 0) ++word;
    Run run{word * 64 + static_cast<uint32_t>(std::countr_zero(words_[word].value())), 1};
    while (run.count < limit && run.first + run.count < kCapacity &&
           contains(run.first + run.count)) {
      ++run.count;
    }
    return run;
  }

  friend SectorSet operator|(SectorSet left, const SectorSet& right) {
    for (size_t i = 0; i < left.words_.size(); ++i) left.words_[i] |= right.words_[i];
    return left;
  }
  friend SectorSet operator-(SectorSet left, const SectorSet& right) {
    for (size_t i = 0; i < left.words_.size(); ++i) left.words_[i] &= ~right.words_[i];
    return left;
  }
  friend bool operator==(const SectorSet&, const SectorSet&) = default;

 private:
  std::array<Le64, kCapacity / 64> words_{};
};
static_assert(sizeof(SectorSet) == 32);

}  // namespace logstor
