// Checks the sectors that forward maps name against the zones' bitmaps and inverse maps.
#pragma once

#include "core/check/checker.h"
#include "core/map/forward_map.h"

namespace logstor {

class SectorCheck {
 public:
  // An image or a file.
  struct Owner {
    std::string name;
    uint64_t size;
  };

  SectorCheck(Engine& engine, const CheckOptions& options, CheckReport& report,
              uint64_t live_sectors);

  // Counts the walk's mappings. With an `owner`, it also claims and checks their sectors.
  Result<uint64_t> walk(DifferenceWalk walk, const Owner* owner);
  // Once every map has been walked.
  Status check_zones(const CatalogRecord& catalog);

  // Fails once the user has stopped the check.
  Status report_progress();
  const Status& stopped() const { return stopped_; }

 private:
  Status check_mapping(const Owner& owner, const Mapping& mapping);

  Engine& engine_;
  const sphere::ZoneRegime& regime_;
  const ZoneDirectory& directory_;
  const CheckOptions& options_;
  CheckReport& report_;
  sphere::Findings& findings_;
  const uint64_t live_sectors_;
  Status stopped_;
  absl::flat_hash_map<BasicBlock, SectorSet> seen_;
};

}  // namespace logstor
