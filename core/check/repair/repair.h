// Repairs a store in place. First the object store repairs its heap. Then the core rebuilds all
// that can be derived from the surviving version records, inodes and forward maps. No data is
// moved, except that a sector with two owners is copied.
//
// Interrupting a repair loses nothing more, but the store then refuses to open until a repair has
// run to its end. Single-threaded, with no locks: the store must have no other user.
#pragma once

#include "core/base/damage.h"
#include "core/base/store_types.h"
#include "store/config/options.h"
#include "store/device/device.h"

namespace logstor {

struct RepairOptions {
  // Discards what cannot be read. Without this, the repair fails with kDamaged at the first loss.
  bool salvage = false;
  // In a salvage, also discards the data blocks that fail their checksums. A lost log implies this.
  bool verify_data = false;
  // The size for a new, empty disk, if the disk's record and all its snapshots are lost.
  uint64_t disk_size = 0;
  Progress progress{};
  // Called with a message for each structure that is rebuilt or discarded.
  std::function<void(const std::string&)> on_note{};
};

// Estimates how many bytes of object space a repair may need beyond what is free, to rebuild the
// B-tree of namespaces at `namespaces`. Returns zero if there is enough, or if the namespaces are
// undamaged. It writes nothing, and fails if the heap cannot be read or `progress` fails.
Result<uint64_t> space_lacking_for_repair(sphere::Store& store, Pid namespaces,
                                          const Progress& progress);

// Opens, repairs and closes the store. Each loss is added to `losses` before the change that would
// hide it from a later run is committed. Fails with kDamaged as described at `salvage`, with
// kNoSpace if the store or its host is too full, or with the error of the open, a device or
// `progress`.
Status repair(sphere::Host& host, const sphere::StoreOptions& store, const RepairOptions& options,
              DamageList& losses);

}  // namespace logstor
