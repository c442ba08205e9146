#include "core/maintenance/segment/segments.h"

#include <spdlog/spdlog.h>

#include "core/base/text.h"
#include "core/config/segment_list.h"
#include "core/config/text_file.h"
#include "core/maintenance/segment/evacuation.h"
#include "core/runtime/runtime.h"

namespace logstor {
namespace {

using sphere::SegmentId;

Status list_segment(const std::string& config, const sphere::SegmentOptions& segment,
                    bool only_try) {
  const auto list = [&](bool at_end) {
    const auto edit = [&](const std::string& text) {
      return with_segment(text, config, segment, at_end);
    };
    return edit_text_file(config, kMaxConfigSize, edit, only_try);
  };
  // On a full filesystem, the config can only be appended to.
  Status listed = list(false);
  return listed.failed_with(Fault::kNoSpace) ? list(true) : listed;
}

Status unlist_segment(const std::string& config, SegmentId id, bool only_try) {
  const auto edit = [&](const std::string& text) { return without_segment(text, config, id); };
  return edit_text_file(config, kMaxConfigSize, edit, only_try);
}

// The config may have been changed since the store was opened.
Result<SegmentId> choose_id(Runtime& runtime, const std::string& path) {
  const std::vector listed = TRY(load_config(runtime.config_path())).store.segments;
  const sphere::StoreFiles::Segments present = runtime.store().files().segments();
  if (const auto same = std::ranges::find(listed, path, &sphere::SegmentOptions::path);
      same != listed.end()) {
    return fail(Fault::kExists, "{}: is in the config already, as segment {}; {}", path,
                raw(same->id),
                present.contains(same->id) ? "to grow it, raise its max_size and mount again"
                                           : "that takes effect at the next mount");
  }
  for (size_t number = 1; number < sphere::kMaxSegments; ++number) {
    const auto id = static_cast<SegmentId>(number);
    if (!present.contains(id) && std::ranges::count(listed, id, &sphere::SegmentOptions::id) == 0)
      return id;
  }
  return fail(Fault::kTooLarge, "a store has at most {} segments", sphere::kMaxSegments);
}

Result<SegmentChange> describe_segment(Runtime& runtime, SegmentId id) {
  const sphere::StoreFiles& files = runtime.store().files();
  const sphere::StoreFiles::Segments present = files.segments();
  const auto found = present.find(id);
  if (found == present.end()) {
    return fail(Fault::kNotFound, "the store has no segment {}; `logstorfs status` lists them",
                raw(id));
  }
  return SegmentChange{id, found->second.path,
                       found->second.blocks * files.geometry().block_size()};
}

}  // namespace

Result<SegmentChange> add_segment(Runtime& runtime, const std::string& path,
                                  std::optional<uint64_t> size) {
  TRY(runtime.store().check_writable());
  if (sphere::is_rbd_path(path)) TRY(sphere::parse_rbd_path(path));
  if (!is_text(path) || !(path.starts_with('/') || sphere::is_rbd_path(path))) {
    return fail(Fault::kInvalid,
                "{}: must be an absolute path, in UTF-8 with no control characters", path);
  }
  const std::string& config = runtime.config_path();
  const sphere::SegmentOptions segment{TRY(choose_id(runtime, path)), path, size};
  TRY(list_segment(config, segment, true));
  TRY(runtime.store().membership().add(segment,
                                       [&] { return list_segment(config, segment, false); }));
  return describe_segment(runtime, segment.id);
}

Result<SegmentChange> remove_segment(Runtime& runtime, SegmentId id, const Progress& progress) {
  TRY(runtime.store().check_writable());
  SegmentChange change = TRY(describe_segment(runtime, id));
  const std::string& config = runtime.config_path();
  if (id != SegmentId{0}) TRY(unlist_segment(config, id, true));
  const auto record = [&] {
    return sphere::within(
        fmt::format("segment {} has left the store, and the next mount takes it out of the config",
                    raw(id)),
        unlist_segment(config, id, false));
  };
  change.moved_bytes = TRY(evacuate(runtime, id, record, progress));
  return change;
}

Status finish_removals(Runtime& runtime) {
  if (runtime.store().read_only()) return {};
  const std::string& config = runtime.config_path();
  return runtime.store().membership().erase_removed([&](SegmentId id) -> Status {
    TRY(sphere::within(fmt::format("segment {} was removed, but is still in the config", raw(id)),
                       unlist_segment(config, id, false)));
    spdlog::info("{}: finished removing segment {}", config, raw(id));
    return {};
  });
}

}  // namespace logstor
