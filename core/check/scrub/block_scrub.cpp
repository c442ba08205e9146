#include "core/check/scrub/block_scrub.h"

#include <shared_mutex>
#include <thread>

namespace logstor {
namespace {

// A batch is small, because commits wait for its reads before they reuse any sector.
constexpr uint64_t kLeavesPerBatch = 4;
constexpr size_t kMostRemembered = 1 << 18;
constexpr auto kLongestSleep = std::chrono::milliseconds(50);

}  // namespace

BlockScrub::BlockScrub(Runtime& runtime, const ScrubOptions& options, ScrubReport& report)
    : blocks_(runtime.blocks()),
      options_(options),
      report_(report),
      expected_bytes_(runtime.catalog().read().value_or(CatalogRecord{}).live_sectors * kBlockSize),
      buffer_(kLeavesPerBatch * kLeafBlocks) {}

Status BlockScrub::advance(DifferenceWalk& walk,
                           const std::function<Status(const ReadToken&)>& refresh_roots,
                           const Listener& on_damage) {
  std::vector<Mapping> mappings;

  std::vector<std::pair<uint64_t, uint64_t>> lost;
  walk.on_damage = [&](uint64_t first, uint64_t end, const Error& /*error*/) {
    lost.emplace_back(first, end);
  };
  const BlockIo::Pin pin = blocks_.io.pin();
  {
    const ReadLock lock = blocks_.commits.lock_for_read();
    TRY(refresh_roots(lock));
    TRY(walk.advance(lock, kLeavesPerBatch, [&](const Mapping& mapping) {
      mappings.push_back(mapping);
      return Status();
    }));
  }
  verify(mappings, on_damage);
  (is_repeating_ ? repeated_bytes_ : report_.data_bytes) += mappings.size() * kBlockSize;
  for (const auto& [first, end] : lost)
    on_damage(first_block_of(first), first_block_of(end), "their map is damaged");
  return {};
}

void BlockScrub::verify(std::span<const Mapping> mappings, const Listener& on_damage) {
  constexpr std::string_view kUnreadable = "the device cannot read them";
  const auto is_known = [&](const Mapping& each) {
    return unreadable_.contains(key_of(each.entry));
  };
  while (!mappings.empty()) {
    const std::span<const Mapping> unknown(mappings.begin(),
                                           std::ranges::find_if(mappings, is_known));
    for (const BlockIo::BadBlock& bad : blocks_.io.read_each(entries_of(unknown), buffer_.all())) {
      const auto& [block, entry] = unknown[bad.index];
      // A block is remembered only once it has been unreadable in both passes.
      if (bad.read_error && is_repeating_ && unreadable_.size() < kMostRemembered) {
        unreadable_.insert(key_of(entry));
      }
      on_damage(block, block + 1, bad.read_error ? kUnreadable : "they fail their checksum");
    }
    mappings = mappings.subspan(unknown.size());
    if (mappings.empty()) break;
    on_damage(mappings.front().block, mappings.front().block + 1, kUnreadable);
    mappings = mappings.subspan(1);
  }
}

Status BlockScrub::pace(std::string_view stage) {
  using Clock = std::chrono::steady_clock;
  const uint64_t bytes = report_.data_bytes + report_.metadata_bytes + repeated_bytes_;
  const auto unpaid = static_cast<double>(bytes - std::exchange(paced_bytes_, bytes));
  if (options_.rate != 0) {
    // Time that the scrub lost to delays is not made up with a burst.
    due_ = std::max(due_, Clock::now() - kLongestSleep) +
           std::chrono::duration_cast<Clock::duration>(
               std::chrono::duration<double>(unpaid / static_cast<double>(options_.rate)));
  }
  for (;;) {
    TRY(report(options_.progress, stage, report_.data_bytes, expected_bytes_));
    if (Clock::now() >= due_) return {};
    std::this_thread::sleep_until(std::min(due_, Clock::now() + kLongestSleep));
  }
}

}  // namespace logstor
