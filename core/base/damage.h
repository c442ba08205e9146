// The report of what a scrub has found damaged, or a salvage has given up. It names damage as a
// user sees it: by path and byte range, not by sector.
//
// Nothing here takes a lock or can fail. A DamageList is for one thread at a time.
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

// Collects damage. It merges a range into the one added just before if it continues that range with
// the same path and problem. After merging, it counts every item, but keeps only the first kKept.
class DamageList {
 public:
  using Listener = std::function<void(const Damage&)>;
  static constexpr size_t kKept = 10'000;

  // The optional `listener` is called once for each item after merging, even if the item is not
  // kept. It runs inside add(), add_blocks() or flush(), under any lock that their caller holds,
  // and must not add to this list.
  explicit DamageList(Listener listener = {}) : listener_(std::move(listener)) {}

  void add(Damage damage);
  // Adds the byte range of the blocks [first, end), cut off at the file's `size`.
  void add_blocks(std::string path, uint64_t size, BlockAddress first, BlockAddress end,
                  std::string_view problem);
  // Call this after the last add(). The latest range may still grow, so it is neither counted nor
  // passed to the listener until a separate item is added or this is called.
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
