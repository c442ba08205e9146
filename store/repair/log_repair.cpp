#include "store/repair/log_repair.h"

#include <fmt/chrono.h>

namespace sphere {
namespace {

std::string describe_loss(const RootBlock& root, uint64_t commits) {
  constexpr uint64_t kYear10000 = 253'402'300'800;
  const auto time = static_cast<std::time_t>(root.checkpoint_time % kYear10000);
  const std::string checkpoint = fmt::format("the checkpoint of {:%FT%TZ}", fmt::gmtime(time));
  if (commits == 0) return "every change since " + checkpoint;
  return fmt::format("every change after the first {} commits since {}", commits, checkpoint);
}

}  // namespace

Status analyse_for_repair(StoreFiles& files, Recovery& recovery, Repair& repair,
                          bool distrust_log) {
  const RootBlock& root = files.root();
  const LogRing ring = files.ring(root.log_blocks);
  const bool lost_before = root.repair == raw(RepairState::kLogLost);
  repair.lost_log = lost_before || distrust_log || (root.clean == 0 && !files.is_log_whole());
  if (!repair.lost_log && root.clean == 0) {
    const Status analysed = recovery.analyse(ring);
    if (!repair.may_lose) TRY(analysed);
    repair.lost_log = !analysed;
  }
  if (repair.lost_log) {
    TRY(repair.permit_loss("the end of the log is lost"));
    const uint64_t commits = recovery.salvage(files.has_log() ? &ring : nullptr);
    repair.on_lost_log(lost_before || distrust_log
                           ? "every change that only the end of the log held"
                           : describe_loss(root, commits));
  } else if (!files.is_log_whole()) {
    repair.on_note("the store was closed, so its log held nothing, and a new one replaces it");
  }
  return files.mark_for_repair(repair.lost_log ? RepairState::kLogLost : RepairState::kStarted);
}

}  // namespace sphere
