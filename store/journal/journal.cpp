#include "store/journal/journal.h"

#include "store/log/log_reader.h"

namespace sphere {

Journal::Journal(const RootSlots& roots, SegmentSet& segments, LogWriter& log, PageCache& cache,
                 Health& health, const StoreOptions& options)
    : log_(log),
      cache_(cache),
      health_(health),
      read_buffers_(options.log_read_buffers),
      debug_records_(options.debug_records),
      space_(log),
      checkpointer_(roots, segments, log, cache, space_, health) {}

void Journal::start_thread() {
  worker_.start("checkpointer", [this] {
    // A failed checkpoint stops the store, so the next writer gets the error.
    if (checkpointer_.is_due()) std::ignore = checkpointer_.checkpoint();
  });
}

uint64_t Journal::record_cost(uint64_t bytes) const {
  // A steal forces the log, which can waste two blocks. It writes at least min_pages_per_steal()
  // pages, each dirtied by at least one record, so those records share that cost.
  const uint64_t padding = divide_up(2 * kLogPayload, cache_.min_pages_per_steal());
  return sizeof(RecordLength) + sizeof(RecordHeader) + sizeof(EditHeader) + bytes + padding;
}

uint64_t Journal::update_cost(uint64_t bytes) const {
  return record_cost(2 * bytes) + record_cost(bytes);
}

Result<HistoryId> Journal::begin(uint64_t bytes, Timeout timeout) {
  if (bytes > largest_history()) return too_large(bytes);
  LogSpace::Deadline deadline;
  if (timeout) deadline = std::chrono::steady_clock::now() + *timeout;
  for (;;) {
    TRY(health_.check());
    const uint64_t ended = space_.ended_count();
    const Lsn tail = log_.tail();
    if (const std::optional<HistoryId> history = space_.try_begin(bytes)) return *history;
    if (checkpointer_.would_free_log()) {
      TRY(checkpointer_.checkpoint());
    } else if (log_.tail() == tail) {
      if (!space_.wait_for_an_end(ended, deadline)) return too_large(bytes);
      if (deadline && std::chrono::steady_clock::now() >= *deadline) return history_is_running();
    }
  }
}

Status Journal::resize(HistoryId history, uint64_t bytes) {
  for (;;) {
    const bool would_free = checkpointer_.would_free_log();
    if (space_.try_resize(history, bytes)) return {};
    if (!would_free) return too_large(bytes);
    TRY(checkpointer_.checkpoint());
  }
}

void Journal::end(HistoryId history) {
  space_.end(history);
  if (checkpointer_.is_due()) worker_.schedule();
}

Result<Lsn> Journal::edit(const RecordHeader& header, Edit edit) {
  TRY(health_.check());
  const PageId id = edit.place.page;
  PageCache::Latch latch =
      TRY(edit.kind == EditKind::kFormat ? cache_.latch_new(id) : cache_.latch(id));
  Page& page = latch.change();
  if (edit.kind == EditKind::kWrite && header.type == raw(RecordType::kUpdate)) {
    const Bytes old_bytes = Bytes(page.payload).subspan(edit.place.offset, edit.bytes.size());
    if (!is_zero(old_bytes)) edit.old_bytes = old_bytes;
  }
  const EditHeader edit_header = edit.header();
  const Le64 owner = id.owner;
  const Bytes ending = edit.kind == EditKind::kFormat ? bytes_of(owner) : edit.old_bytes;
  const Lsn lsn = TRY(log_.append({bytes_of(header), bytes_of(edit_header), edit.bytes, ending}));
  edit.apply(page, lsn);
  return lsn;
}

Result<Lsn> Journal::append(const RecordHeader& header, Bytes body, Bytes more) {
  return log_.append({bytes_of(header), body, more});
}

Status Journal::roll_back(HistoryId history, Lsn last, const PageFilter& is_usable) {
  TRY(log_.force(last));
  LogReader reader(log_.ring(), read_buffers_);
  const uint64_t end = log_block_of(log_.end()) + 1;
  std::array<std::byte, kPagePayload> scratch{};
  for (Lsn at = last; at != Lsn{};) {
    const std::optional<LogReader::Entry> entry = TRY(reader.read(at, end));
    const Result<Record> record = parse_record(entry ? entry->bytes : Bytes{});
    if (!record || record->history != history || record->previous >= at) {
      return fail(Fault::kDamaged, "{}: a history's records are broken at LSN {}",
                  log_.ring().device->name(), raw(at));
    }
    at = record->previous;
    if (record->type != RecordType::kUpdate) continue;
    if (is_usable && !TRY(is_usable(record->edit->place.page))) continue;
    TRY(edit(record_header(RecordType::kCompensation, history, at),
             record->edit->inverse(scratch)));
  }
  TRY(append(record_header(RecordType::kAborted, history)));
  return {};
}

Status Journal::retire(std::span<const BasicBlock> blocks) {
  Lsn last{};
  for (const BasicBlock block : blocks) {
    const Le64 argument = raw(block);
    last = TRY(append(record_header(RecordType::kBlockRetired), bytes_of(argument)));
  }
  TRY(log_.force(last));
  for (const BasicBlock block : blocks) cache_.forget(block);
  return {};
}

Failure Journal::too_large(uint64_t bytes) const {
  return fail(Fault::kLogFull, "{}: has no room for a history of {} more bytes; use a larger log",
              log_.ring().device->name(), bytes);
}

}  // namespace sphere
