#include "store/journal/records.h"

namespace sphere {
namespace {

bool addends_fit(Bytes bytes) {
  while (const std::optional<Addend> addend = take<Addend>(bytes)) {
    // Sums in words that overlap could not be undone.
    if (addend->offset % sizeof(Le32) != 0 || addend->offset >= kPagePayload) return false;
  }
  return bytes.empty();
}

std::optional<Edit> parse_edit(Bytes bytes) {
  const std::optional<EditHeader> header = take<EditHeader>(bytes);
  if (!header || header->size > bytes.size()) return std::nullopt;
  PageId page{Sector{header->page.value()}, PageType{header->page_type.value()}};
  if (header->kind == raw(EditKind::kFormat)) {
    if (bytes.size() != header->size + sizeof(Le64)) return std::nullopt;
    page.owner = load<Le64>(bytes, header->size);
    bytes = bytes.first(header->size);
  }
  const Edit edit{EditKind{header->kind.value()}, Place{page, header->offset},
                  bytes.first(header->size), bytes.subspan(header->size)};
  if (edit.place.offset + edit.bytes.size() > kPagePayload) return std::nullopt;
  if (!edit.old_bytes.empty() && edit.old_bytes.size() != edit.bytes.size()) return std::nullopt;
  const bool known = edit.kind == EditKind::kFormat || edit.kind == EditKind::kWrite ||
                     (edit.kind == EditKind::kAdd && addends_fit(edit.bytes));
  return known ? std::optional(edit) : std::nullopt;
}

bool parse_body(Bytes body, Record& record) {
  switch (record.type) {
    case RecordType::kCompensation:
      if (body.empty()) return true;
      [[fallthrough]];
    case RecordType::kUpdate:
    case RecordType::kEdit:
      record.edit = parse_edit(body);
      return record.edit &&
             (record.edit->kind != EditKind::kFormat || record.type == RecordType::kEdit);
    case RecordType::kSectorImage:
    case RecordType::kSectorsFlushed:
    case RecordType::kBlockRetired: {
      const std::optional<Le64> argument = take<Le64>(body);
      record.argument = argument.value_or(Le64{0});
      record.image = body;
      return argument && body.size() == (record.type == RecordType::kSectorImage ? kSectorSize : 0);
    }
    case RecordType::kCommit:
    case RecordType::kAborted:
    case RecordType::kNote:
      return true;
  }
  return false;
}

}  // namespace

EditHeader Edit::header() const {
  return {raw(place.page.sector), raw(place.page.type), raw(kind),
          static_cast<uint16_t>(place.offset), static_cast<uint16_t>(bytes.size())};
}

void Edit::apply(Page& page, Lsn lsn) const {
  page.header.lsn = raw(lsn);
  if (kind != EditKind::kAdd) {
    copy_bytes(bytes, MutableBytes(page.payload).subspan(place.offset));
    return;
  }
  Bytes rest = bytes;
  while (const std::optional<Addend> addend = take<Addend>(rest)) {
    const Le32 sum = load<Le32>(page.payload, addend->offset) + addend->amount;
    save(sum, page.payload, addend->offset);
  }
}

Edit Edit::inverse(std::array<std::byte, kPagePayload>& scratch) const {
  INVARIANT(kind != EditKind::kFormat);
  const MutableBytes undone = MutableBytes(scratch).first(bytes.size());
  if (kind == EditKind::kWrite) {
    zero_bytes(undone);
    copy_bytes(old_bytes, undone);
  } else {
    for (size_t at = 0; at < bytes.size(); at += sizeof(Addend)) {
      const auto addend = load<Addend>(bytes, at);
      save(Addend{addend.offset, 0U - addend.amount}, undone, at);
    }
  }
  return {kind, place, undone};
}

Result<Record> parse_record(Bytes bytes) {
  if (const std::optional<RecordHeader> header = take<RecordHeader>(bytes)) {
    Record record{RecordType{header->type.value()}, HistoryId{header->history.value()},
                  Lsn{header->previous.value()}};
    if (parse_body(bytes, record)) return record;
  }
  return fail(Fault::kDamaged, "the log holds a malformed record");
}

}  // namespace sphere
