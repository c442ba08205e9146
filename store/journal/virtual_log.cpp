#include "store/journal/virtual_log.h"

namespace sphere {
namespace {

// The last record, and the padding of the forces that a commit or an abort makes.
constexpr uint64_t kEndingCost = 3 * kLogPayload;
constexpr uint64_t kTopActionChanges = 12;
constexpr uint64_t kTopActionChangeSize = 32;

uint64_t top_action_cost(const Journal& journal) {
  return kTopActionChanges * journal.update_cost(kTopActionChangeSize);
}

}  // namespace

uint64_t VirtualLog::overhead(const Journal& journal) {
  return kEndingCost + top_action_cost(journal);
}

Result<std::unique_ptr<VirtualLog>> VirtualLog::begin(Journal& journal, uint64_t budget,
                                                      Timeout timeout) {
  const uint64_t reserved = budget + overhead(journal);
  const HistoryId id = TRY(journal.begin(reserved, timeout));
  std::unique_ptr<VirtualLog> log(new VirtualLog(journal, id, reserved));
  if (journal.debug_records()) {
    const std::string note = fmt::format("began at {}", std::time(nullptr));
    log->available_ -= journal.record_cost(note.size());
    TRY(journal.append(record_header(RecordType::kNote, log->id_), std::as_bytes(std::span(note))));
  }
  return log;
}

VirtualLog::VirtualLog(Journal& journal, HistoryId id, uint64_t reserved)
    : journal_(journal), id_(id), available_(reserved - kEndingCost), for_ending_(kEndingCost) {}

Status VirtualLog::write(Place place, Bytes bytes) {
  return update({EditKind::kWrite, place, bytes});
}

Status VirtualLog::add(PageId page, std::span<const Addend> addends) {
  return update({EditKind::kAdd, {page, 0}, std::as_bytes(addends)});
}

Status VirtualLog::add(Place word, uint32_t amount) {
  const Addend addend{static_cast<uint16_t>(word.offset), amount};
  return add(word.page, {&addend, 1});
}

Status VirtualLog::format(PageId page, Bytes contents) {
  return edit_permanently({EditKind::kFormat, {page, 0}, contents});
}

Status VirtualLog::write_permanently(Place place, Bytes bytes) {
  return edit_permanently({EditKind::kWrite, place, bytes});
}

Status VirtualLog::add_permanently(Place word, uint32_t amount) {
  const Addend addend{static_cast<uint16_t>(word.offset), amount};
  return edit_permanently({EditKind::kAdd, {word.page, 0}, bytes_of(addend)});
}

Status VirtualLog::log_sector(Sector sector, Bytes image) {
  INVARIANT(image.size() == kSectorSize);
  const uint64_t cost = journal_.record_cost(kSectorSize);
  TRY(ensure(cost));
  available_ -= cost;
  wrote_ = true;
  const Le64 address = raw(sector);
  TRY(journal_.append(record_header(RecordType::kSectorImage), bytes_of(address), image));
  return {};
}

Status VirtualLog::permanently(const std::function<Status()>& changes) {
  TRY(ensure(top_action_cost(journal_)));
  const Lsn before = last_;
  TRY(journal_.health().require(changes()));
  last_ = TRY(journal_.append(record_header(RecordType::kCompensation, id_, before)));
  available_ -= std::min(available_, journal_.record_cost(0));
  return {};
}

Status VirtualLog::append_commit() {
  INVARIANT(!ended_);
  if (commit_record_) return {};
  TRY(journal_.health().check());
  if (wrote_) commit_record_ = TRY(journal_.append(record_header(RecordType::kCommit, id_, last_)));
  return {};
}

Status VirtualLog::commit() {
  Status status = append_commit();
  if (status && commit_record_) status = journal_.log().force(*commit_record_);
  end(status.has_value());
  return status;
}

void VirtualLog::abort() {
  if (commit_record_ && !ended_) std::ignore = commit();
  if (ended_) return;
  if (last_ != Lsn{}) std::ignore = journal_.health().require(journal_.roll_back(id_, last_));
  end(false);
}

Status VirtualLog::ensure(uint64_t bytes) {
  INVARIANT(!ended_ && !commit_record_);
  if (bytes <= available_) return {};
  const uint64_t wanted = bytes + 4 * kLogPayload;
  TRY(journal_.resize(id_, for_ending_ + wanted));
  available_ = wanted;
  return {};
}

Status VirtualLog::update(const Edit& edit) {
  INVARIANT(edit.place.offset + edit.bytes.size() <= kPagePayload);
  const uint64_t cost = journal_.update_cost(edit.bytes.size());
  TRY(ensure(cost));
  last_ = TRY(journal_.edit(record_header(RecordType::kUpdate, id_, last_), edit));
  available_ -= cost;
  for_ending_ += journal_.record_cost(edit.bytes.size());
  wrote_ = true;
  return {};
}

Status VirtualLog::edit_permanently(const Edit& edit) {
  INVARIANT(edit.place.offset + edit.bytes.size() <= kPagePayload);
  const uint64_t owner = edit.kind == EditKind::kFormat ? sizeof(Le64) : 0;
  const uint64_t cost = journal_.record_cost(edit.bytes.size() + owner);
  TRY(ensure(cost));
  TRY(journal_.edit(record_header(RecordType::kEdit), edit));
  available_ -= cost;
  wrote_ = true;
  return {};
}

void VirtualLog::end(bool committed) {
  ended_ = true;
  for (; !hooks_.empty(); hooks_.pop_back()) hooks_.back()(committed);
  journal_.end(id_);
}

}  // namespace sphere
