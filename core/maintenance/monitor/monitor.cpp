#include "core/maintenance/monitor/monitor.h"

#include <spdlog/spdlog.h>

#include "core/base/sizes.h"
#include "core/maintenance/monitor/space.h"
#include "core/runtime/runtime.h"

namespace logstor {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kWarningPercent = 80;
// Smaller changes in space are ignored, because spare blocks come and go without anything being
// freed.
constexpr uint64_t kMargin = 2 * kAtomicWrite;

constexpr auto kLookDelay = 1s;
// By then the commit that follows the last request has succeeded or failed.
constexpr auto kLastLookDelay = kCommitDelay + 1s;
// The least time between repeats of a message, for a store that hovers at a threshold.
constexpr auto kRepeatDelay = 1min;

// A write may need a basic block for its data and another for its map.
bool is_full(const HostSpace& host, uint64_t block_size) {
  return host.free_bytes < std::min(host.growth_bytes, 2 * block_size);
}

bool is_short(const HostSpace& host) {
  const uint64_t soon = host.held_bytes * (100 - kWarningPercent) / kWarningPercent;
  return host.free_bytes < std::min(host.growth_bytes, std::max(soon, kGiB));
}

std::vector<Condition::Warning> warnings_of(const Space& space, std::span<const HostSpace> hosts) {
  std::vector<Condition::Warning> warnings;
  // As df counts: the reserve is neither used nor free.
  const uint64_t usable = std::max<uint64_t>(space.used_bytes() + space.free_bytes, 1);
  if (const uint64_t percent = space.used_bytes() * 100 / usable; percent >= kWarningPercent) {
    warnings.push_back({"space", fmt::format("{}% of the store is used, and {} is left; discard "
                                             "data, delete a snapshot, or add a segment",
                                             percent, describe_size(space.free_bytes))});
  }
  for (const HostSpace& host : hosts) {
    if (!is_short(host)) continue;
    warnings.push_back(
        {host.path,
         fmt::format("{}: its filesystem has {} left, and the store may need {} more "
                     "there; make room on it",
                     host.path, describe_size(host.free_bytes), describe_size(host.growth_bytes))});
  }
  return warnings;
}

}  // namespace

void Monitor::start_thread() {
  worker_.start("monitor", [this] { log_changes(); });
  worker_.schedule();
}

void Monitor::note_use() {
  if (was_used_.load(std::memory_order_relaxed) || was_used_.exchange(true)) return;
  worker_.schedule(kLookDelay);
}

void Monitor::note_failure(const Error& error) {
  // An error with a detail is about a limit of one file, not about the store's space.
  if (error.fault == Fault::kNoSpace && error.detail == 0) {
    NoSpaceRecord refused = measure(error.message);
    const std::lock_guard lock(mutex_);
    refused_ = std::move(refused);
  }
  if (error.fault == Fault::kNoSpace || error.fault == Fault::kIo) worker_.schedule();
}

Condition Monitor::condition() {
  sphere::Store& store = runtime_.store();
  const Space space = measure_space(runtime_);
  const std::vector<HostSpace> hosts = measure_hosts(store);
  std::vector<Condition::Warning> warnings = warnings_of(space, hosts);
  const Result<CatalogRecord> catalog = runtime_.catalog().read();
  if (catalog && catalog->leaky_versions != 0) {
    warnings.push_back({"leak",
                        "damage has kept some deleted data from being freed; unmount the "
                        "store, and run `logstorfs-fsck -y` to get that space back"});
  }
  const auto is = [&](std::string state, std::string reason) {
    return Condition{std::move(state), std::move(reason), std::move(warnings)};
  };
  if (const Status healthy = store.health().check(); !healthy) {
    return is("read-only", healthy.error().message);
  }
  if (runtime_.blocks().damage.is_damaged()) {
    return is("damaged", "reads have met damage; `logstorfs scrub` lists it");
  }
  if (!catalog) return is("damaged", "the catalog cannot be read: " + catalog.error().message);
  if (const std::optional<Error> damage = store.collector().damage()) {
    return is("damaged", "some garbage cannot be collected: " + damage->message);
  }
  if (store.read_only() && !runtime_.is_inspecting()) {
    return is("read-only", store.check_writable().error().message);
  }
  if (space.free_bytes < kAtomicWrite) return is("full", sphere::store_is_full().value().message);

  uint64_t out_of_reach = 0;
  const HostSpace* full_host = nullptr;
  for (const HostSpace& host : hosts) {
    if (!is_full(host, store.zones().geometry().block_size())) continue;
    out_of_reach += host.growth_bytes;
    full_host = &host;
  }
  const std::optional<std::string> refusal = current_refusal();
  if (full_host != nullptr && (refusal || space.free_bytes < out_of_reach + kMargin)) {
    return is("full",
              full_host->path + ": its filesystem is full; make room on it, or discard data");
  }
  if (refusal) return is("full", *refusal);
  // Where the host's free space cannot be measured, only the next write shows that it has some
  // again.
  if (hosts.empty() && std::ranges::any_of(runtime_.volumes().all(), &Volume::is_stuck)) {
    return is("full", "the last write found no room, in the store or on the host's filesystem");
  }
  return is("ok", "");
}

Monitor::NoSpaceRecord Monitor::measure(std::string reason) const {
  const Space space = measure_space(runtime_);
  uint64_t host_space = 0;
  for (const HostSpace& host : measure_hosts(runtime_.store()))
    host_space += std::min(host.free_bytes, host.growth_bytes);
  return {std::move(reason), space.used_bytes(), space.free_bytes,
          runtime_.store().heap().reservations().available(AllocationPriority::kMetadata),
          host_space};
}

std::optional<std::string> Monitor::current_refusal() {
  const std::lock_guard lock(mutex_);
  if (!refused_) return std::nullopt;
  const NoSpaceRecord now = measure("");
  // A rise in used bytes counts too. It shows that writes have resumed, as they do when a quota is
  // raised, which none of the other figures would show.
  for (const auto figure : {&NoSpaceRecord::used_bytes, &NoSpaceRecord::data_space,
                            &NoSpaceRecord::object_space_left, &NoSpaceRecord::host_space}) {
    if (now.*figure < (*refused_).*figure + kMargin) continue;
    refused_.reset();
    return std::nullopt;
  }
  return refused_->reason;
}

void Monitor::log_changes() {
  if (was_used_.exchange(false)) worker_.schedule(kLastLookDelay);
  Condition found = condition();
  std::vector<Condition::Warning> all = std::move(found.warnings);
  for (Condition::Warning& each : all) each.text.insert(0, "warning: ");
  if (found.state != "ok") {
    all.push_back({found.state, fmt::format("the state is now {}: {}", found.state, found.reason)});
  }
  for (auto& [subject, notice] : notices_) {
    if (std::ranges::count(all, subject, &Condition::Warning::subject) == 0)
      notice.is_active = false;
  }
  const Clock::time_point now = Clock::now();
  for (const auto& [subject, text] : all) {
    const auto [entry, is_new] = notices_.try_emplace(subject);
    Notice& notice = entry->second;
    if (!is_new && (notice.is_active || now < notice.logged_at + kRepeatDelay)) continue;
    notice = {true, now};
    spdlog::log(subject == found.state ? spdlog::level::err : spdlog::level::warn, "{}", text);
  }
}

}  // namespace logstor
