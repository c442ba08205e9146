// Whole pages as a repair sees them: one that is lost is no error, and any can be replaced.
#pragma once

#include "store/journal/virtual_log.h"
#include "store/repair/repair.h"

namespace sphere {

class RepairPages {
 public:
  RepairPages(Journal& journal, const Repair& repair) : journal_(journal), repair_(repair) {}

  // False if the page is lost, and then `out` is zeros.
  Result<bool> read(PageId id, MutableBytes out) const;
  // Zeros follow `contents`. It is logged and never undone, so a crash keeps all earlier writes.
  Status write(PageId id, Bytes contents) const;
  // For recovery, which must leave out all of a lost page's edits or none. Such a page is marked,
  // so that it stays lost even if the device can read it later.
  Result<bool> admit_to_recovery(PageId id) const;

 private:
  Journal& journal_;
  const Repair& repair_;
};

}  // namespace sphere
