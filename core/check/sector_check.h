// Checks the forward maps (block address to sector) against the zones. A zone is a group of data
// sectors, with a bitmap of the live ones and an inverse map (sector to block address).
//
// One SectorCheck is one pass of a sphere::Audit, which keeps sums in bounded memory. Each mapping
// to a live sector adds 1 for that sector, and each live bit subtracts 1. A sector whose sum is not
// zero is leaked or has several owners.
//
// Single-threaded, with no locks: the caller must have the store to itself. Inconsistencies are
// added to `findings`. A call fails only if metadata cannot be read (kDamaged or kIo), or if the
// user cancels the check.
#pragma once

#include "core/blocks/map/forward_map.h"
#include "core/runtime/runtime.h"
#include "store/check/audit.h"
#include "store/check/findings.h"

namespace logstor {

class SectorCheck {
 public:
  // The image or file that a map belongs to.
  struct Owner {
    std::function<std::string()> name;
    uint64_t size;
  };

  SectorCheck(Runtime& runtime, const CatalogRecord& catalog, bool verify_data, sphere::Pace& pace,
              sphere::Findings& findings, sphere::Audit::Add add);

  // Runs the walk, and returns how many mappings it met. If `owner` is not null, this also checks
  // their sectors, and with `verify_data` the checksums of their data.
  Result<uint64_t> walk(DifferenceWalk walk, const Owner* owner);
  // Counts the live bits, and checks the zone directory against the partition table and the
  // catalog's totals. Call this once, after every map has been walked.
  Status check_zones();
  // Reports progress. Fails once the user has cancelled the check.
  Status report_progress();
  // Whether any walk has failed to read its maps.
  bool has_met_damage() const { return has_met_damage_; }
  // The number of mappings that have been checked so far.
  uint64_t mapped() const { return mapped_; }

 private:
  void check_mapping(const Owner& owner, const Mapping& mapping);
  // Fails with a description if the zone's live bitmap or inverse map disagrees with `mapping`.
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
  // Caches the zone of the last sector checked, as the next sector is likely to be in the same one.
  std::optional<BasicBlock> zone_;
  SectorSet live_;
  Pid inverse_map_{};
  // Blocks are verified in batches, so that consecutive sectors are read with one request.
  std::vector<Mapping> unverified_;
  sphere::SectorBuffer buffer_{64};
};

}  // namespace logstor
