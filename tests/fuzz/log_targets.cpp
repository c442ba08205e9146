// The log's records, and the blocks that carry them.

#include "store/base/checksum.h"
#include "store/journal/records.h"
#include "store/log/log_reader.h"
#include "tests/fuzz/target.h"
#include "tests/support/simulated_disk.h"

namespace logstor::fuzz {
namespace {

using namespace sphere;

std::string encode(const Record& record) {
  const RecordHeader header{raw(record.type), raw(record.history), raw(record.previous)};
  std::string bytes = text_of(bytes_of(header));
  if (const std::optional<Edit>& edit = record.edit) {
    bytes += text_of(bytes_of(edit->header())) + text_of(edit->bytes) + text_of(edit->old_bytes);
    if (edit->kind == EditKind::kFormat) bytes += text_of(bytes_of(Le64{edit->place.page.owner}));
  } else if (record.type >= RecordType::kSectorImage && record.type <= RecordType::kBlockRetired) {
    bytes += text_of(bytes_of(Le64{record.argument})) + text_of(record.image);
  }
  return bytes;
}

// A record is what its bytes say, and an edit stays in its page and is undone by its inverse.
void run_record(Bytes input) {
  const Result<Record> record = parse_record(input);
  if (!record) return PROPERTY(record.failed_with(Fault::kDamaged));
  PROPERTY(text_of(input).starts_with(encode(*record)));
  if (!record->edit) return;
  PROPERTY(text_of(input) == encode(*record));

  const Edit& edit = *record->edit;
  Page page = empty_page(edit.place.page);
  if (edit.kind == EditKind::kWrite) {
    copy_bytes(edit.old_bytes, MutableBytes(page.payload).subspan(edit.place.offset));
  }
  const Page before = page;
  edit.apply(page, Lsn{});
  PROPERTY(std::ranges::equal(bytes_of(page.header), bytes_of(before.header)));
  if (edit.kind == EditKind::kFormat) return;
  std::array<std::byte, kPagePayload> scratch{};
  edit.inverse(scratch).apply(page, Lsn{});
  PROPERTY(page.payload == before.payload);
}

Samples record_samples() {
  const sphere::Place place{{Sector{40}, PageType::kObjects, 7}, 16};
  const std::array addends{Addend{0, 1}, Addend{kPagePayload - sizeof(Le32), UINT32_MAX}};
  const std::array overlapping{Addend{0, 4060}, Addend{1, UINT32_MAX}};
  const std::string image = pattern(1, kSectorSize);
  const auto record = [](RecordType type, std::optional<Edit> edit = {}, Bytes data = {}) {
    return encode({type, HistoryId{3}, Lsn{5000}, edit, 9, data});
  };
  return {
      record(RecordType::kUpdate, Edit{EditKind::kWrite, place, as_bytes("new"), as_bytes("old")}),
      record(RecordType::kUpdate, Edit{EditKind::kAdd, place, std::as_bytes(std::span(addends))}),
      record(RecordType::kEdit, Edit{EditKind::kFormat, place, as_bytes("first")}),
      record(RecordType::kCompensation, Edit{EditKind::kWrite, place, as_bytes("old")}),
      record(RecordType::kCompensation),
      record(RecordType::kCommit),
      record(RecordType::kUpdate,
             Edit{EditKind::kAdd, place, std::as_bytes(std::span(overlapping))}),
      record(RecordType::kSectorImage, {}, as_bytes(image)),
      record(RecordType::kBlockRetired),
      record(RecordType::kNote) + "text"};
}

constexpr uint64_t kRingBlocks = 20;
constexpr uint32_t kSalt = 77;

// The input of the log's target is a Start, and then for each block a Sketch and its bytes.
struct Start {
  Le16 offset;
  Le8 epoch;
  Le8 durable_blocks;
};

struct Sketch {
  enum Flaw : uint8_t { kBadChecksum = 1, kUnchained = 2, kOfLastLap = 3 };

  Le8 flaw;
  Le8 epoch;
  Le8 durable_blocks;
  Le16 used;
  Le8 given;  // Bytes of payload that follow. The rest are zeros.
};

constexpr uint64_t kFirstBlock = 2 * kRingBlocks - 2;  // So that the ring wraps.

// Returns how many blocks from the first have no flaw.
uint64_t write_blocks(const LogRing& ring, Bytes input, uint64_t least_epoch) {
  uint64_t whole = 0;
  uint32_t previous = 0;
  for (uint64_t count = 0; count < kRingBlocks && !input.empty(); ++count) {
    const auto sketch = take_padded<Sketch>(input);
    const uint64_t number = kFirstBlock + count;
    const bool unchained = sketch.flaw == Sketch::kUnchained && count != 0;
    SectorBytes block{};
    save(LogBlockHeader{0, previous + (unchained ? 1 : 0),
                        number - (sketch.flaw == Sketch::kOfLastLap ? kRingBlocks : 0),
                        sketch.epoch.value(), kFirstBlock + sketch.durable_blocks, sketch.used},
         block);
    copy_bytes(take_bytes(input, sketch.given),
               MutableBytes(block).subspan(sizeof(LogBlockHeader)));
    write_checksum(block, sketch.flaw == Sketch::kBadChecksum ? kSalt + 1 : kSalt);
    previous = load<Le32>(block);
    MUST(ring.device->write(ring.offset_of(number), block));

    const bool flawed = unchained || sketch.flaw == Sketch::kBadChecksum ||
                        sketch.flaw == Sketch::kOfLastLap || sketch.used > kLogPayload ||
                        sketch.epoch < least_epoch;
    if (!flawed && whole == count) ++whole;
  }
  return whole;
}

// The log ends at its first flaw, and its records follow each other up to there.
void run_log(Bytes input) {
  SimulatedDisk disk(1);
  const auto device = MUST(disk.open("log", Access::kCreate, Caching::kDirect));
  MUST(device->resize(kRingBlocks * kSectorSize));
  const LogRing ring{device.get(), 0, kRingBlocks, kSalt};
  const auto start = take_padded<Start>(input);
  const uint64_t end = kFirstBlock + write_blocks(ring, input, start.epoch);

  LogReader reader(ring, 1);
  Lsn from{raw(log_block_start(kFirstBlock)) + start.offset % kLogPayload};
  PROPERTY(reader.find_break(from, start.epoch).block == end);
  const uint64_t durable = kFirstBlock + start.durable_blocks;
  const Result<LogEnd> found = reader.find_end(from, start.epoch, log_block_start(durable));
  PROPERTY(found ? found->block == end && end >= durable : found.failed_with(Fault::kDamaged));

  while (const auto entry = reader.read(from, end).value_or(std::nullopt)) {
    PROPERTY(entry->lsn >= from && entry->next <= log_block_start(end));
    PROPERTY(raw(entry->next) - raw(entry->lsn) == sizeof(RecordLength) + entry->bytes.size());
    run_record(entry->bytes);
    from = entry->next;
  }
}

Samples log_samples() {
  const auto block = [](uint8_t durable, const std::string& payload, size_t used) {
    const Sketch sketch{0, 1, durable, static_cast<uint16_t>(used),
                        static_cast<uint8_t>(payload.size())};
    return text_of(bytes_of(sketch)) + payload;
  };
  const auto length = [](size_t size) {
    return text_of(bytes_of(RecordLength{static_cast<uint16_t>(size)}));
  };
  std::string log = text_of(bytes_of(Start{0, 1, 1}));
  uint8_t blocks = 0;
  for (const std::string& record : record_samples()) {
    const std::string framed = length(record.size()) + record;
    log += block(blocks, framed.substr(0, UINT8_MAX), std::min(framed.size(), kLogPayload));
    if (framed.size() > kLogPayload) log += block(blocks++, "", framed.size() - kLogPayload);
    ++blocks;
  }
  return {log};
}

}  // namespace

const Target kRecordTarget{"record", run_record, record_samples};
const Target kLogTarget{"log", run_log, log_samples};

}  // namespace logstor::fuzz
