// Gathers what `logstorfs status` reports about an open store: its state, space, contents and
// counters. The figures are read one after another, so in a busy store they may be a little out of
// step.
//
// Thread-safe. The caller holds no lock of the core. Damage does not make a call fail: a figure
// that cannot be read is left unset (`namespaces` is left empty), and the state is then "damaged".
// If an error has stopped the store (turned it read-only until it is reopened), the state is
// "read-only" instead.
#pragma once

#include "core/maintenance/monitor/monitor.h"
#include "core/maintenance/monitor/space.h"
#include "core/namespaces/namespaces.h"

namespace logstor {

// Totals since the store was opened.
struct Counters {
  uint64_t commits;        // Of disk.img alone.
  uint64_t small_flushes;  // The commits that journalled their data instead of flushing it.
  sphere::LogWriter::Counters log;
  sphere::SegmentSet::Counters segments;
  uint64_t checkpoints;
  sphere::PageCache::Counters pages;
  uint64_t objects_collected;  // Objects that the garbage collector has freed.
  uint64_t damaged_reads;
};

struct SegmentInfo {
  sphere::SegmentId id;
  std::string path;
  uint64_t capacity_bytes;
};

struct ScrubOutcome {
  uint64_t unix_time;  // When the scrub ended.
  uint64_t problems;   // How many it found and could not heal.
};

struct StoreStatus {
  Condition condition;
  std::string config_path;
  Space space;
  std::vector<SegmentInfo> segments;
  uint64_t disk_size;
  uint64_t disk_mapped_bytes;
  std::optional<uint64_t> snapshot_count;
  std::optional<uint64_t> hidden_count;  // Deleted snapshots and images that are not freed yet.
  std::optional<uint64_t> hidden_bytes;  // The data that only those deleted ones hold.
  std::optional<uint64_t> held_bytes;    // The data that only snapshots and clones hold.
  std::optional<uint64_t> clone_count;
  std::optional<uint64_t> scratch_count;
  std::vector<NamespaceInfo> namespaces;
  uint64_t log_size;                       // In bytes.
  uint64_t log_used;                       // In bytes.
  std::optional<ScrubOutcome> last_scrub;  // Also unset if no scrub has ever finished.
  Counters counters;
};

// These two read nothing from the disk.
Counters read_counters(Runtime& runtime);
std::vector<SegmentInfo> list_segments(Runtime& runtime);

// Measures `held_bytes` only if `thorough`, because that reads every file's inode. Fails only if
// `progress` does.
Result<StoreStatus> read_status(Runtime& runtime, Monitor& monitor, bool thorough,
                                const Progress& progress);

}  // namespace logstor
