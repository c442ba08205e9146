#include "core/backup/send.h"

#include "core/backup/changes.h"
#include "core/backup/stream/native_stream.h"
#include "core/backup/stream/rbd_stream.h"
#include "core/runtime/runtime.h"
#include "store/base/threads.h"

namespace logstor {
namespace {

constexpr uint64_t kBytesPerReport = 4 * kMiB;

Result<uint64_t> count_data(CommitCoordinator& commits, const Image* base, const Image& image,
                            const Progress& progress) {
  uint64_t bytes = 0;
  const auto count = [&](const Range& range) {
    if (!range.is_hole) bytes += range.length;
    return Status();
  };
  TRY(for_each_change(commits, base, image, image.size(), count,
                      [&] { return report(progress, "finding the changes", 0, 0); }));
  return bytes;
}

Status write_stream(Runtime& runtime, const SendRequest& request, const ByteSink& sink,
                    const Progress& progress) {
  Snapshots& snapshots = runtime.snapshots();
  const std::unique_ptr<Image> image = TRY(snapshots.open(request.snapshot));
  const std::unique_ptr<Image> base =
      request.base != kNoVersion ? TRY(snapshots.open(request.base)) : nullptr;
  const SnapshotInfo info = TRY(snapshots.find(request.snapshot));
  StreamHeader header{.size = info.size,
                      .identity = info.identity,
                      .label = info.label,
                      .created = info.created,
                      .is_frozen = info.has(kFrozen),
                      .is_of_clone = info.is_of_clone(),
                      .is_saved_by_rollback = info.has(kSavedByRollback),
                      .alias = info.alias,
                      .ceph_name = info.ceph_name};
  if (base) {
    const SnapshotInfo base_info = TRY(snapshots.find(request.base));
    header.base = base_info.identity;
    header.base_ceph_name = request.base_name.empty() ? base_info.ceph_name : request.base_name;
  }
  header.data_bytes = TRY(count_data(runtime.commits(), base.get(), *image, progress));

  const auto read = [&](uint64_t offset, MutableBytes out) -> Status {
    TRY(image->read(offset, out));
    return {};
  };
  const std::unique_ptr<StreamWriter> writer =
      request.format == StreamFormat::kRbd
          ? write_rbd_stream(header, read, sink)
          : TRY(write_native_stream(header, request.base, read, sink));
  uint64_t sent = 0;
  const auto show = [&] { return report(progress, "sending", sent, header.data_bytes); };
  const auto add = [&](const Range& range) -> Status {
    if (range.is_hole) return writer->add(range);
    for (uint64_t offset = range.offset; offset < range.end(); offset += kBytesPerReport) {
      const uint64_t length = std::min(kBytesPerReport, range.end() - offset);
      TRY(writer->add({offset, length, false}));
      sent += length;
      TRY(show());
    }
    return {};
  };
  TRY(for_each_change(runtime.commits(), base.get(), *image, info.size, add, show));
  return writer->finish();
}

}  // namespace

Status send(Runtime& runtime, const SendRequest& request, const ByteSink& sink,
            const Progress& progress) {
  return sphere::catching([&] { return write_stream(runtime, request, sink, progress); });
}

}  // namespace logstor
