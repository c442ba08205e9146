#include "core/check/scrub/block_scrub.h"

#include <shared_mutex>
#include <thread>

#include "store/base/checksum.h"

namespace logstor {
namespace {

// Commits wait for the reads of one stretch before they reuse any sector.
constexpr uint64_t kLeavesPerBatch = 4;
constexpr size_t kMostRemembered = 1 << 18;
constexpr auto kLongestSleep = std::chrono::milliseconds(50);

}  // namespace

BlockScrub::BlockScrub(Engine& engine, const ScrubOptions& options, ScrubReport& report)
    : context_(engine.context()),
      options_(options),
      report_(report),
      expected_bytes_(engine.catalog().read().value_or(CatalogRecord{}).live_sectors * kBlockSize),
      buffer_(kLeavesPerBatch * kLeafBlocks) {}

Status BlockScrub::advance(DifferenceWalk& walk, const std::function<Status()>& aim,
                           const Listener& on_damage) {
  std::vector<Mapping> mappings;
  const auto verify = [&] {
    for (std::span<const Mapping> rest(mappings); !rest.empty();)
      verify_run(take_run(rest, &Mapping::entry), on_damage);
    (is_repeating_ ? repeated_bytes_ : report_.data_bytes) += mappings.size() * kBlockSize;
  };
  std::vector<std::pair<uint64_t, uint64_t>> lost;
  walk.on_damage = [&](uint64_t first, uint64_t end, const Error& /*error*/) {
    lost.emplace_back(first, end);
  };
  const sphere::GracePeriod::Reader reading(context_.sector_reads);
  {
    const std::shared_lock lock(context_.view);
    TRY(aim());
    TRY(walk.advance(context_.objects(), kLeavesPerBatch, [&](const Mapping& mapping) {
      mappings.push_back(mapping);
      return Status();
    }));
  }
  verify();
  for (const auto& [first, end] : lost)
    on_damage(first_block_of(first), first_block_of(end), "their map is damaged");
  return {};
}

void BlockScrub::verify_run(std::span<const Mapping> run, const Listener& on_damage) {
  const sphere::ZoneRegime& zones = context_.store.zones();
  const auto is_known = [&](const Mapping& each) {
    return unreadable_.contains(key_of(each.entry));
  };
  const bool all_read = run.size() > 1 && std::ranges::none_of(run, is_known) &&
                        zones.read(run[0].entry.sector(), buffer_.sectors(0, run.size()));
  for (size_t i = 0; i < run.size(); ++i) {
    const auto& [block, entry] = run[i];
    if (!all_read && (is_known(run[i]) || !zones.read(entry.sector(), buffer_.sectors(i)))) {
      // Only once it has failed twice.
      if (is_repeating_ && unreadable_.size() < kMostRemembered) unreadable_.insert(key_of(entry));
      on_damage(block, block + 1, "the device cannot read them");
    } else if (entry.encoding != 0 || sphere::crc32c(buffer_.sectors(i)) != entry.checksum) {
      on_damage(block, block + 1, "they fail their checksum");
    }
  }
}

Status BlockScrub::pace(std::string_view stage) {
  using Clock = std::chrono::steady_clock;
  const uint64_t bytes = report_.data_bytes + report_.metadata_bytes + repeated_bytes_;
  const auto unpaid = static_cast<double>(bytes - std::exchange(paced_bytes_, bytes));
  if (options_.rate != 0) {
    // Time in which it was held up earns no burst.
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
