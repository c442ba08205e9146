// Repairs a store in place. First the object store (Sphere) repairs its own tables and objects.
// Then the core rebuilds all metadata that can be derived from what survives: the records of
// snapshots and writable images, the inodes, and the forward maps (block address to sector). No
// data is moved, except that a sector with two owners is copied.
//
// A repair that fails or is interrupted loses nothing more, but the store then refuses to open
// until a repair has run to its end. Single-threaded, with no locks: the store must have no other
// user.
#pragma once

#include "core/base/damage.h"
#include "core/base/store_types.h"
#include "store/config/options.h"
#include "store/device/device.h"

namespace logstor {

struct RepairOptions {
  // Discards what cannot be read. Without this, the repair fails with kDamaged at the first loss.
  bool salvage = false;
  // In a salvage, also discards the data blocks that fail their checksums. A salvage that has lost
  // the log always does so.
  bool verify_data = false;
  // The size for a new, empty disk, if the disk's record and all its snapshots are lost.
  uint64_t disk_size = 0;
  Progress progress{};
  // Optional. Called with a message for each structure that is rebuilt or discarded.
  std::function<void(const std::string&)> on_note{};
};

// Estimates how many bytes of object space a repair may need beyond what is free, to rebuild the
// B-tree of namespaces at `namespaces`. Returns zero if there is enough, or if the namespaces are
// undamaged. It writes nothing, and fails if the heap cannot be read or `progress` fails.
Result<uint64_t> space_lacking_for_repair(sphere::Store& store, Pid namespaces,
                                          const Progress& progress);

// Opens, repairs and closes the store. Each loss is added to `losses` before its repair is
// committed, because a later run could no longer see that loss. Fails with kDamaged if something
// would be lost and `options.salvage` is not set, and with kNoSpace if the store or its host is too
// full. Errors from opening the store, from a device and from `options.progress` are passed on.
Status repair(sphere::Host& host, const sphere::StoreOptions& store, const RepairOptions& options,
              DamageList& losses);

}  // namespace logstor
