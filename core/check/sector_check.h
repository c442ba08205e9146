// Checks the sectors that forward maps name against the zones' bitmaps and inverse maps. It is one
// pass of an Audit, in which each sector's owners and its live bit must cancel out.
#pragma once

#include "core/blocks/map/forward_map.h"
#include "core/runtime/runtime.h"
#include "store/check/audit.h"
#include "store/check/findings.h"

namespace logstor {

class SectorCheck {
 public:
  // An image or a file.
  struct Owner {
    std::function<std::string()> name;
    uint64_t size;
  };

  SectorCheck(Runtime& runtime, const CatalogRecord& catalog, bool verify_data, sphere::Pace& pace,
              sphere::Findings& findings, sphere::Audit::Add add);

  // Counts the walk's mappings. With an `owner`, it also checks their sectors.
  Result<uint64_t> walk(DifferenceWalk walk, const Owner* owner);
  // Once every map has been walked.
  Status check_zones();
  // Fails once the user has stopped the check.
  Status report_progress();
  // Whether any walk has failed.
  bool has_met_damage() const { return has_met_damage_; }
  uint64_t mapped() const { return mapped_; }

 private:
  void check_mapping(const Owner& owner, const Mapping& mapping);
  // What is wrong in the zone's bitmap or inverse map.
  Status check_entry(const Mapping& mapping);
  // Verifies the blocks in `unverified_`, which belong to `owner`, and empties that list.
  void check_data(const Owner& owner);
  // Names a block for a finding.
  std::string describe(const Owner& owner, const Mapping& mapping) const;

  Runtime& runtime_;
  const SoleAccess access_;
  const sphere::ZoneRegime& regime_;
  const ZoneDirectory& directory_;
  const CatalogRecord& catalog_;
  const bool verify_data_;
  sphere::Pace& pace_;
  sphere::Findings& findings_;
  const sphere::Audit::Add add_;
  uint64_t mapped_ = 0;
  bool has_met_damage_ = false;
  // Of the last sector that was checked, as the next is likely to be its neighbour.
  std::optional<BasicBlock> zone_;
  SectorSet live_;
  Pid inverse_map_{};
  // Blocks are verified in batches, so that consecutive sectors are read with one request.
  std::vector<Mapping> unverified_;
  sphere::SectorBuffer buffer_{64};
};

}  // namespace logstor
