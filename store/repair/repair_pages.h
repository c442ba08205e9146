// Reads and writes whole metadata pages for a repair, through the page cache and the log. Unlike in
// normal access, a lost page (one with no good copy) is not an error, and any page can be
// overwritten. Single-threaded, like the rest of a repair.
#pragma once

#include "store/journal/virtual_log.h"
#include "store/repair/repair.h"

namespace sphere {

class RepairPages {
 public:
  RepairPages(Journal& journal, const Repair& repair) : journal_(journal), repair_(repair) {}

  // Reads the start of the page's payload into `out`. If the page is lost, or has the wrong type or
  // owner, zeroes `out` and returns false. Fails with kIo if the store has stopped (turned
  // read-only after a failed write). Fails with kDamaged if a page is newer than the log, unless
  // Repair::lost_log is already set.
  Result<bool> read(PageId id, MutableBytes out) const;
  // Replaces the page's payload with `contents`, padded with zeros. The write is logged and never
  // undone, so if it survives a crash, all earlier writes do too. It is not durable on return.
  // Nothing is written if the page already has that payload. Fails with kIo or kDamaged as read()
  // does, and passes on log errors.
  Status write(PageId id, Bytes contents) const;
  // Tells recovery whether to replay a page's edits: false if the page is lost. Recovery must skip
  // all of a page's edits or none, so a lost page is overwritten as PageType::kLost, and stays lost
  // even if the device can read it later. Unless Repair::may_lose is set, fails with kDamaged if
  // the lost page held objects or their entries. Also passes on kIo and kDamaged from read() and
  // the page cache.
  Result<bool> admit_to_recovery(PageId id) const;

 private:
  Journal& journal_;
  const Repair& repair_;
};

}  // namespace sphere
