// The log's records, and the edits to pages that they carry.
#pragma once

#include <optional>

#include "store/page/page_format.h"

namespace sphere {

// Unique among the histories of one session. Zero in a record that belongs to none.
enum class HistoryId : uint64_t {};

enum class RecordType : uint8_t {
  kUpdate = 1,          // An edit that an abort undoes.
  kCompensation = 2,    // Has undo skip to `previous`. May carry the edit that undid an update.
  kCommit = 3,          // The history is permanent.
  kAborted = 4,         // The history has been undone.
  kEdit = 5,            // An edit that is never undone.
  kSectorImage = 6,     // A sector's address and bytes, standing in for a flush of its segment.
  kSectorsFlushed = 7,  // An LSN: sector images before it must not be redone.
  kBlockRetired = 8,    // A basic block: earlier edits to its pages must not be redone.
  kNote = 9,            // Text for debugging.
};

struct RecordHeader {
  Le8 type;
  Le64 history;
  Le64 previous;  // The history's record before this one, which makes its virtual log.
};
static_assert(sizeof(RecordHeader) == 17);

enum class EditKind : uint8_t {
  kFormat = 1,  // Starts the page afresh, as zeros and then a write. Its owner follows.
  kWrite = 2,   // Physical. In an update the old bytes follow the new, unless they were all zero.
  kAdd = 3,     // Logical: a list of Addends. Histories may share a counter and abort separately.
};

struct EditHeader {
  Le64 page;
  Le8 page_type;
  Le8 kind;
  Le16 offset;
  Le16 size;
};
static_assert(sizeof(EditHeader) == 14);

// Adds to a 32-bit word of the page, modulo 2^32.
struct Addend {
  Le16 offset;
  Le32 amount;
};
static_assert(sizeof(Addend) == 6);

struct Edit {
  EditKind kind;
  Place place;
  Bytes bytes;
  Bytes old_bytes{};

  EditHeader header() const;
  void apply(Page& page, Lsn lsn) const;
  // The edit that undoes this one. Its bytes live in `scratch`.
  Edit inverse(std::array<std::byte, kPagePayload>& scratch) const;
};

struct Record {
  RecordType type;
  HistoryId history;
  Lsn previous;
  std::optional<Edit> edit{};
  uint64_t argument = 0;  // The sector, LSN or basic block of the types that name one.
  Bytes image{};
};

// The result points into `bytes`.
Result<Record> parse_record(Bytes bytes);

}  // namespace sphere
