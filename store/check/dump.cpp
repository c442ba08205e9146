#include "store/check/dump.h"

#include "store/log/log_reader.h"

namespace sphere {
namespace {

constexpr uint64_t kReadBuffers = 4;

std::string describe(const Record& record) {
  constexpr std::array kTypes{"",     "update",       "compensation",    "commit",        "aborted",
                              "edit", "sector-image", "sectors-flushed", "block-retired", "note"};
  constexpr std::array kKinds{"", "format", "write", "add"};
  std::string text = fmt::format("{} history={} previous={}", kTypes.at(raw(record.type)),
                                 raw(record.history), raw(record.previous));
  if (const std::optional<Edit>& edit = record.edit) {
    text += fmt::format(" {} page={:#x} type={} offset={} size={}", kKinds.at(raw(edit->kind)),
                        raw(edit->place.page.sector), raw(edit->place.page.type),
                        edit->place.offset, edit->bytes.size());
  } else if (record.argument != 0) {
    text += fmt::format(" argument={:#x}", record.argument);
  }
  return text;
}

Status dump_partition(const Heap& heap, PartitionId id, const PartitionEntry& entry,
                      const PrintLine& print) {
  const std::string share =
      fmt::format(" first_page={} pages={}", entry.share.first.value(), entry.share.count.value());
  TRY(print(fmt::format("partition {:#x} block={:#x} bytes={} entries={} suspicion={}{}", raw(id),
                        entry.block.value(), entry.fill.bytes.value(), entry.fill.entries.value(),
                        entry.garbage_estimate.value(), entry.is_tenant() ? share : "")));
  if (!holds_objects(regime_of(id))) return {};
  const auto entries = heap.objects.indirectory(id);
  if (!entries) return print("error " + entries.error().message);
  for (uint32_t index = 0; index < entries->size(); ++index) {
    const IndirectoryEntry& object = (*entries)[index];
    if (object.is_free()) continue;
    TRY(print(fmt::format("object {:#x} kind={} info={} offset={} size={} count={}",
                          raw(pid_at(id, index)), object.kind.value(), object.info.value(),
                          object.offset.value(), object.size.value(), object.count.value())));
  }
  return {};
}

}  // namespace

Status dump_root(const StoreFiles& files, const PrintLine& print) {
  const RootBlock& root = files.root();
  TRY(print(fmt::format(
      "root version={} generation={} epoch={} clean={} repair={} checkpoint_time={} block_size={} "
      "log_blocks={} scan_from={} redo_from={} optional_features={:#x} bad_headers={}",
      kFormatVersion, root.generation.value(), root.epoch.value(), root.clean.value(),
      root.repair.value(), root.checkpoint_time.value(), root.basic_block_size.value(),
      root.log_blocks.value(), root.scan_from.value(), root.redo_from.value(),
      root.optional_features.value(), files.bad_headers())));
  for (const auto& [id, segment] : files.segments()) {
    TRY(print(fmt::format("segment {} blocks={}", raw(id), segment.blocks)));
  }
  return {};
}

Status dump_log(const StoreFiles& files, const PrintLine& print) {
  if (!files.has_log()) return print("error the log is missing");
  const RootBlock& root = files.root();
  if (root.clean != 0) return {};
  LogReader reader(files.ring(root.log_blocks), kReadBuffers);
  const Lsn start{root.scan_from.value()};
  const uint64_t end = reader.find_break(start, root.scan_epoch).block;
  for (Lsn at = start;;) {
    const Result<std::optional<LogReader::Entry>> entry = reader.read(at, end);
    if (!entry) TRY(print("error " + entry.error().message));
    if (!entry || !*entry) break;
    const Result<Record> record = parse_record((*entry)->bytes);
    TRY(print(
        fmt::format("record {} {}", raw((*entry)->lsn), record ? describe(*record) : "malformed")));
    at = (*entry)->next;
  }
  const Result<LogEnd> whole =
      reader.find_end(start, root.scan_epoch, Lsn{root.log_reaches.value()});
  return print(whole ? fmt::format("end block={}", end) : "error " + whole.error().message);
}

Status dump_heap(const Heap& heap, const PrintLine& print) {
  for (uint8_t regime = 0; regime < kMaxRegimes; ++regime) {
    const Status dumped =
        heap.partitions.for_each(Regime{regime}, [&](PartitionId id, const PartitionEntry& entry) {
          return dump_partition(heap, id, entry, print);
        });
    if (!dumped) TRY(print("error " + dumped.error().message));
  }
  return {};
}

}  // namespace sphere
