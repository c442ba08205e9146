// Finds the distinct leaves that the versions have at one position. It reads a shared node once,
// and is quickest when asked in order. It holds good for as long as the caller keeps `mutator`.
#pragma once

#include "core/blocks/map/map_format.h"
#include "core/images/tree/version_tree.h"

namespace logstor {

class LeafCopies {
 public:
  LeafCopies(const Catalog& catalog, const WriteToken& token)
      : catalog_(catalog), tree_(catalog, token) {}

  Result<std::vector<Pid>> at(uint64_t leaf);
  // How many references it has read since its first answer, which has to visit every version.
  uint64_t effort() const { return effort_; }

 private:
  Status find_roots();

  const Catalog& catalog_;
  const VersionTree tree_;
  // On the paths to `last_`, from the roots down to the leaves.
  std::array<std::vector<Pid>, kTreeLevels + 1> nodes_;
  std::optional<uint64_t> last_;
  // Below its cursor, this map names sectors that may since have gone to others.
  Pid half_reaped_{};
  uint64_t reaped_leaves_ = 0;
  uint64_t effort_ = 0;
};

}  // namespace logstor
