#include "store/repair/log_repair.h"

#include "store/base/utc.h"

namespace sphere {
namespace {

std::string describe_loss(const RootBlock& root, uint64_t commits) {
  const std::string checkpoint = "the checkpoint of " + utc_text(root.checkpoint_time);
  if (commits == 0) return "every change since " + checkpoint;
  return fmt::format("every change after the first {} commits since {}", commits, checkpoint);
}

}  // namespace

Status analyse_for_repair(StoreFiles& files, Recovery& recovery, Repair& repair,
                          bool distrust_log) {
  const RootBlock& root = files.root();
  const LogRing ring = files.ring(root.log_blocks);
  const bool lost_before = root.repair == raw(RepairState::kLogLost);
  // An outdated segment lacks changes that the log no longer has, as if part of the log were lost.
  const std::optional<std::string>& outdated = files.outdated_file();
  bool is_broken = distrust_log || outdated || (root.clean == 0 && !files.is_log_whole());
  if (root.clean != 0) {
    is_broken = is_broken || lost_before;
  } else if (!is_broken) {
    // Analyse even after an earlier salvage: what that salvage logged must be redone and undone in
    // full.
    const Status analysed = recovery.analyse(ring);
    if (!repair.may_lose && !lost_before) TRY(analysed);
    is_broken = !analysed;
  }
  repair.lost_log = lost_before || is_broken;
  if (!repair.lost_log) {
    if (!files.is_log_whole()) {
      repair.on_note("the store was closed, so its log held nothing, and a new one replaces it");
    }
    return files.mark_for_repair(RepairState::kStarted);
  }
  TRY(repair.permit_loss("the end of the log is lost"));
  const uint64_t commits = is_broken ? recovery.salvage(files.has_log() ? &ring : nullptr) : 0;
  if (outdated) {
    repair.on_lost_log("every change since " + *outdated + " was copied", "that file lacks it");
  } else {
    repair.on_lost_log(lost_before || distrust_log
                           ? "every change that only the end of the log held"
                           : describe_loss(root, commits),
                       "the log is damaged or missing");
  }
  return is_broken ? files.mark_for_repair(RepairState::kLogLost) : Status();
}

}  // namespace sphere
