// Tells which features of the format an open store uses, and turns more of them on.
//
// A feature's flag must be durable before anything is stored in its format. Otherwise an older
// program could open the store after a crash, and drop in a repair whatever it cannot decode. So a
// writer either checks is_enabled() or calls enable() first. No feature is ever turned off.
//
// Thread-safe. enable() waits for a running checkpoint, so the caller must hold no page latch.
#pragma once

#include <atomic>
#include <vector>

#include "store/config/options.h"
#include "store/journal/checkpointer.h"

namespace sphere {

class FeatureFlags {
 public:
  // `on_change` is called whenever features have been turned on, before enable() returns.
  FeatureFlags(Checkpointer& checkpointer, const StoreOptions& options,
               std::function<void()> on_change);

  // The features that this program supports.
  std::span<const Feature> known() const { return known_; }
  // True only once the flag is durable. It takes no lock.
  bool is_enabled(const Feature& feature) const { return (enabled_.load() & feature.mask()) != 0; }
  // The kind of checksum for whatever can hold a user's bytes: data blocks, pages and the log.
  ChecksumKind checksum_kind() const {
    return is_enabled(kXxh3Feature) ? ChecksumKind::kXxh3 : ChecksumKind::kCrc32c;
  }

  // Turns features on with one change of the root block (the superblock), so a crash keeps all or
  // none. Each must be one of known(), or the process aborts. Returns the features that were off.
  // If all were on, it writes nothing and cannot fail. Fails with kReadOnly if the store is open
  // read-only, and with kIo if the store has stopped. A failed write or flush stops the store
  // (turns it read-only until the next open).
  Result<std::vector<Feature>> enable(std::span<const Feature> features);

 private:
  Checkpointer& checkpointer_;
  const std::vector<Feature> known_;
  const bool read_only_;
  const std::function<void()> on_change_;
  std::atomic<uint64_t> enabled_;
};

}  // namespace sphere
