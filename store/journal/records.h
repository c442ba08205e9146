// The on-disk format of the write-ahead log's records, and the code that parses them, applies their
// edits to a page, and inverts an edit for undo. A record is a RecordHeader and a body that depends
// on its type. A history is a transaction.
//
// Nothing here does I/O or takes a lock; the caller latches the page that it edits. Only
// parse_record() can fail.
#pragma once

#include <optional>

#include "store/page/page_format.h"

namespace sphere {

// Unique among the histories since the store was opened. Zero in a record that belongs to none.
enum class HistoryId : uint64_t {};

enum class RecordType : uint8_t {
  kUpdate = 1,          // An edit that an abort undoes.
  kCompensation = 2,    // Undo continues at `previous`. May hold the edit that undid an update.
  kCommit = 3,          // The history has committed.
  kAborted = 4,         // The history has been undone.
  kEdit = 5,            // An edit that is never undone.
  kSectorImage = 6,     // Data journalling: a sector's address and bytes, in place of a flush.
  kSectorsFlushed = 7,  // An LSN: sector images before it must not be redone.
  kBlockRetired = 8,    // A basic block: earlier edits to its pages must not be redone.
  kNote = 9,            // Text for debugging.
};

struct RecordHeader {
  Le8 type;
  Le64 history;
  Le64 previous;  // The LSN of this history's previous record, or zero. Undo follows this chain.
};
static_assert(sizeof(RecordHeader) == 17);

enum class EditKind : uint8_t {
  // Starts a new page, which holds the bytes and otherwise zeros. In the record, the page's 8-byte
  // owner (PageId::owner) follows the bytes. Valid only in a kEdit record.
  kFormat = 1,
  // Overwrites bytes. In a kUpdate record, the old bytes follow the new, unless they were all zero.
  kWrite = 2,
  // Adds to counters; the bytes are a list of Addends. Undo subtracts, so histories may share a
  // counter and abort separately.
  kAdd = 3,
};

// Starts the body of a record that edits a page. `size` bytes follow it.
struct EditHeader {
  Le64 page;
  Le8 page_type;
  Le8 kind;
  Le16 offset;
  Le16 size;
};
static_assert(sizeof(EditHeader) == 14);

// Adds `amount`, modulo 2^32, to the aligned 32-bit word at `offset` in the page's payload.
struct Addend {
  Le16 offset;
  Le32 amount;
};
static_assert(sizeof(Addend) == 6);

// A change to one page, in memory. It does not own the bytes that it points to.
struct Edit {
  EditKind kind;
  Place place;
  Bytes bytes;
  Bytes old_bytes{};  // What a kWrite overwrites, for undo. Empty stands for all zeros.

  EditHeader header() const;
  // Makes the change, and sets the page's LSN to `lsn`. The edit must fit in the page. For kFormat,
  // apply() zeroes nothing: the caller must pass an empty page from PageCache::latch_new().
  void apply(Page& page, Lsn lsn) const;
  // Returns the edit that undoes this one. The result's bytes are stored in `scratch`. Must not be
  // called on a kFormat edit, which has no inverse.
  Edit inverse(std::array<std::byte, kPagePayload>& scratch) const;
};

// A parsed record.
struct Record {
  RecordType type;
  HistoryId history;
  Lsn previous;
  std::optional<Edit> edit{};  // Set for kUpdate and kEdit, and for some kCompensation records.
  uint64_t argument = 0;       // The sector, LSN or basic block of the types that name one.
  Bytes image{};               // The sector's contents, in a kSectorImage record.
};

// Parses one record. The result points into `bytes`. Fails with kDamaged if the record is
// malformed, or if its edit does not fit in a page.
Result<Record> parse_record(Bytes bytes);

}  // namespace sphere
