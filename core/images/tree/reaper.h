// Frees what hidden versions alone hold, one version at a time. The work is cut into histories of
// bounded size, and a cursor in the catalog lets it go on after a crash. The caller holds
// `mutator`.
#pragma once

#include "core/blocks/zone/zones.h"
#include "core/images/tree/version_tree.h"

namespace logstor {

class Reaper {
 public:
  Reaper(Context& context, const Catalog& catalog, const VersionTree& tree, Zones& zones)
      : context_(context), catalog_(catalog), tree_(tree), zones_(zones) {}

  // False if there was nothing to do.
  Result<bool> step();

 private:
  Context& context_;
  const Catalog& catalog_;
  const VersionTree& tree_;
  Zones& zones_;
};

}  // namespace logstor
