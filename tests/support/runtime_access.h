// Short cuts into a Runtime, for tests that have it to themselves and so take no lock.
#pragma once

#include "core/blocks/map/forward_map.h"
#include "core/namespaces/import/import.h"
#include "core/runtime/runtime.h"
#include "tests/support/results.h"

namespace logstor::test {

inline SoleAccess token_of(Runtime& runtime) { return SoleAccess(runtime.store()); }

inline std::unique_ptr<Image> open_disk(Runtime& runtime) {
  return MUST(runtime.clones().open(kDiskImage));
}

inline Result<NamespaceInfo> import_tree(Runtime& runtime, const std::string& path,
                                         const std::string& name, const Progress& progress = {}) {
  return logstor::import_tree(runtime.blocks(), runtime.inodes(),
                              runtime.orphan_cleaner().orphans(), path, name, progress);
}

inline Version version_of(Runtime& runtime, VersionId id) {
  return MUST(runtime.tree(token_of(runtime)).read(id));
}

inline Pid disk_map_of(Runtime& runtime) { return runtime.disk().map_root(token_of(runtime)); }

inline Pid leaf_in(Runtime& runtime, Pid map, uint64_t leaf) {
  return MUST(find_leaf(token_of(runtime), map, leaf));
}

inline MapEntry entry_in(Runtime& runtime, Pid map, BlockAddress block) {
  MapEntry entry;
  MUST(look_up(token_of(runtime), map, block, {&entry, 1}));
  return entry;
}

}  // namespace logstor::test
