#include "store/journal/recovery.h"

#include <absl/container/flat_hash_set.h>

#include "store/log/log_reader.h"

namespace sphere {
namespace {

constexpr size_t kMostToPrefetch = 128 * kMiB / kSectorSize;

// Redo writes wherever a record says, so a record must not name a label, a root block, a page's
// second copy, or a sector outside the store.
bool stays_inside(const Record& record, const RootBlock& root) {
  if (!record.edit && record.type != RecordType::kSectorImage) return true;
  const Geometry geometry(root.basic_block_size);
  const Sector sector = record.edit ? record.edit->place.page.sector : Sector{record.argument};
  const uint64_t block = index_of(sector) / geometry.sectors_per_block();
  if (raw(sector) >> kSectorIndexBits >= kMaxSegments ||
      block >= root.segment_blocks[raw(segment_of(sector))]) {
    return false;
  }
  const bool is_reserved = block % kBlocksPerGroup == 0;
  if (!record.edit) return !is_reserved;
  const uint32_t slot = geometry.slot_of(sector);
  return slot < geometry.pages_per_block() && (!is_reserved || slot >= kBitmapSector);
}

// Follows a history's chain of records as undo will. A broken chain has to be found now, because
// once redo has changed pages, a salvage can no longer discard the end of the log.
Status check_chain(LogReader& reader, HistoryId history, Lsn last, Lsn start, uint64_t end) {
  for (Lsn at = last; at != Lsn{};) {
    std::optional<LogReader::Entry> entry;
    if (at >= start) entry = TRY(reader.read(at, end));
    const Result<Record> record = parse_record(entry && entry->lsn == at ? entry->bytes : Bytes{});
    if (!record || record->history != history || record->previous >= at) {
      return fail(Fault::kDamaged, "a history's records are broken at LSN {}", raw(at));
    }
    at = record->previous;
  }
  return {};
}

bool is_at_least(PageCache& cache, PageId id, Lsn lsn) {
  const Result<PageCache::Latch> latch = cache.latch(id);
  return latch && latch->page().header.lsn >= raw(lsn);
}

}  // namespace

Status Recovery::analyse(const LogRing& ring) {
  ring_ = ring;
  const Lsn start{root_.scan_from.value()};
  const Lsn known_durable{root_.log_reaches.value()};
  end_ = TRY(LogReader(ring, buffers_).find_end(start, root_.scan_epoch, known_durable));
  intact_blocks_ = end_.block;
  records_end_ = log_block_start(intact_blocks_);
  TRY(scan(start, [&](Lsn lsn, const Record& record) {
    note(lsn, record);
    return Status();
  }));
  LogReader reader(ring, buffers_);
  for (const auto& [history, last] : unfinished_) {
    TRY(within(ring.device->name(), check_chain(reader, history, last, start, intact_blocks_)));
  }
  return {};
}

uint64_t Recovery::salvage(const LogRing* ring) {
  const Lsn start{root_.scan_from.value()};
  *this = Recovery(root_, buffers_);
  uint64_t commits = 0;
  if (ring != nullptr && root_.clean == 0) {
    ring_ = *ring;
    intact_blocks_ = LogReader(ring_, buffers_).find_break(start, root_.scan_epoch).block;
    records_end_ = log_block_start(intact_blocks_);
    Lsn quiet_until = start;
    uint64_t seen = 0;
    // A malformed record is one more kind of damage.
    std::ignore = scan(start, [&](Lsn lsn, const Record& record) {
      note(lsn, record);
      if (record.type == RecordType::kCommit && raw(lsn) >= root_.redo_from) ++seen;
      if (unfinished_.empty()) std::tie(quiet_until, commits) = std::pair(Lsn{raw(lsn) + 1}, seen);
      return Status();
    });
    records_end_ = quiet_until;
    unfinished_.clear();
    absl::erase_if(retired_, [&](const auto& each) { return each.second >= quiet_until; });
  }
  end_ = empty_log_at(log_block_start(log_block_of(start) + root_.log_blocks + 1));
  return commits;
}

Result<RecoveryReport> Recovery::run(Journal& journal, SegmentSet& segments,
                                     const Journal::PageFilter& is_usable) {
  RecoveryReport report{root_.clean != 0, 0, unfinished_.size()};
  if (report.was_clean && !is_usable) return report;
  prefetch_pages(segments);
  absl::flat_hash_set<BasicBlock> edited;
  TRY(scan(Lsn{root_.scan_from.value()}, [&](Lsn lsn, const Record& record) -> Status {
    if (record.edit) edited.insert(segments.geometry().block_of(record.edit->place.page.sector));
    if (raw(lsn) < root_.redo_from) return {};
    if (TRY(redo(lsn, record, journal.cache(), segments, is_usable))) ++report.records_redone;
    return {};
  }));
  // Unfinished histories share nothing but counters, so the order does not matter.
  for (const auto& [history, last] : unfinished_) TRY(journal.roll_back(history, last, is_usable));
  TRY(journal.checkpointer().checkpoint());
  // Some of these blocks are free by now. A bulk load could write to them without going through the
  // cache, which would then hold stale pages.
  for (const BasicBlock block : edited) journal.cache().forget(block);
  report.pages_healed = journal.cache().counters().healed;
  return report;
}

Status Recovery::scan(Lsn from, const Visitor& visit) const {
  LogReader reader(ring_, buffers_);
  while (from < records_end_) {
    const auto entry = TRY(reader.read(from, intact_blocks_));
    if (!entry || entry->lsn >= records_end_) break;
    const Record record = TRY(within(ring_.device->name(), parse_record(entry->bytes)));
    if (!stays_inside(record, root_)) {
      return fail(Fault::kDamaged, "{}: the log names a place outside the store's pages and zones",
                  ring_.device->name());
    }
    TRY(visit(entry->lsn, record));
    from = entry->next;
  }
  return {};
}

void Recovery::note(Lsn lsn, const Record& record) {
  if (record.edit && raw(lsn) >= root_.redo_from && to_prefetch_.size() < kMostToPrefetch)
    to_prefetch_.insert(record.edit->place.page.sector);
  switch (record.type) {
    case RecordType::kUpdate:
    case RecordType::kCompensation:
      unfinished_[record.history] = lsn;
      break;
    case RecordType::kCommit:
    case RecordType::kAborted:
      unfinished_.erase(record.history);
      break;
    case RecordType::kSectorsFlushed:
      sectors_flushed_ = std::max(sectors_flushed_, Lsn{record.argument});
      break;
    case RecordType::kBlockRetired:
      retired_[BasicBlock{record.argument}] = lsn;
      break;
    case RecordType::kEdit:
    case RecordType::kSectorImage:
    case RecordType::kNote:
      break;
  }
}

// Without prefetching, redo waits for the device twice for each page, once for each copy. The
// larger the store, the more distinct pages the same amount of log touches.
void Recovery::prefetch_pages(SegmentSet& segments) const {
  for (auto next = to_prefetch_.begin(); next != to_prefetch_.end();) {
    const Sector first = *next;
    uint64_t count = 0;
    for (; next != to_prefetch_.end() && *next == first + count; ++next) ++count;
    segments.prefetch(first, count);
    segments.prefetch(segments.geometry().second_copy_of(first), count);
  }
}

Result<bool> Recovery::redo(Lsn lsn, const Record& record, PageCache& cache, SegmentSet& segments,
                            const Journal::PageFilter& is_usable) const {
  // A place that was freed since may now hold data that was written without logging.
  if (record.type == RecordType::kSectorImage) {
    if (lsn < sectors_flushed_) return false;
    TRY(segments.write(Sector{record.argument}, record.image));
    return true;
  }
  if (!record.edit) return false;
  const PageId id = record.edit->place.page;
  const auto retired = retired_.find(segments.geometry().block_of(id.sector));
  if (retired != retired_.end() && lsn < retired->second) return false;

  const bool formats = record.edit->kind == EditKind::kFormat;
  if (!formats && is_usable && !TRY(is_usable(id))) return false;
  // A salvage may have discarded the records that would refill the page after this format, so a
  // page that is newer than the replayed records is left as it is.
  if (formats && is_usable && is_at_least(cache, id, records_end_)) return false;
  PageCache::Latch latch = TRY(formats ? cache.latch_new(id) : cache.latch(id));
  if (latch.page().header.lsn >= raw(lsn)) return false;
  record.edit->apply(latch.change(), lsn);
  return true;
}

}  // namespace sphere
