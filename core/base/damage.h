// What a scrub has found damaged, or a salvage has given up, in the terms of whoever stored it.
#pragma once

#include <optional>
#include <vector>

#include "core/base/vocabulary.h"

namespace logstor {

struct Damage {
  struct Range {
    uint64_t offset;
    uint64_t length;

    bool operator==(const Range&) const = default;
  };

  std::string path;            // In the mounted tree, as printable text. "." is the whole store.
  std::optional<Range> range;  // Unset if it is not about bytes of an image or a file.
  std::string problem;

  std::string text() const;
  bool operator==(const Damage&) const = default;
};

// Joins ranges that touch, counts the results, and keeps the first so many.
class DamageList {
 public:
  using Listener = std::function<void(const Damage&)>;
  static constexpr size_t kKept = 10'000;

  // `listener` hears of them all.
  explicit DamageList(Listener listener = {}) : listener_(std::move(listener)) {}

  void add(Damage damage);
  // Of the blocks from `first` up to `end`, as far as they lie in the first `size` bytes.
  void add_blocks(std::string path, uint64_t size, BlockAddress first, BlockAddress end,
                  std::string_view problem);
  // Until this or another is added, the last range may still grow, and is neither counted nor told.
  void flush();

  uint64_t count() const { return count_; }
  const std::vector<Damage>& kept() const { return kept_; }

 private:
  Listener listener_;
  std::optional<Damage> last_;
  uint64_t count_ = 0;
  std::vector<Damage> kept_;
};

}  // namespace logstor
