#include "store/repair/repair_pages.h"

namespace sphere {

Result<bool> RepairPages::read(PageId id, MutableBytes out) const {
  PageCache& cache = journal_.cache();
  const Status found = cache.read({id, 0}, out);
  if (found) return true;
  TRY(journal_.health().check());
  // A page that is newer than the log is not lost: the log's end is. Fail, so that the repair
  // restarts and distrusts the log.
  if (cache.counters().ahead_of_log != 0 && !repair_.lost_log) TRY(found);
  zero_bytes(out);
  return false;
}

Status RepairPages::write(PageId id, Bytes contents) const {
  std::array<std::byte, kPagePayload> wanted{};
  std::array<std::byte, kPagePayload> present{};
  copy_bytes(contents, wanted);
  if (TRY(read(id, present)) && present == wanted) return {};
  return TRY(VirtualLog::begin(journal_, journal_.record_cost(kSectorSize)))->format(id, contents);
}

Result<bool> RepairPages::admit_to_recovery(PageId id) const {
  if (TRY(read(id, {}))) return true;
  if (id.type == PageType::kObjects || id.type == PageType::kIndirectory) {
    TRY(repair_.permit_loss("the log changes a page of objects that is lost"));
  }
  TRY(journal_.cache().latch_new({id.sector, PageType::kLost})).change();
  return false;
}

}  // namespace sphere
