// Works out the state of an open store (ok, full, damaged or read-only) and its warnings about low
// space. In a daemon, a background thread also logs each warning or bad state when it appears, but
// the same one at most once a minute. That thread checks once at its start and then only after the
// store has been used, so an idle store has no timer.
//
// Thread-safe, except for start_thread() and stop_thread(), which only the owner calls, one at a
// time. The caller holds none of the core's locks. No call can fail. The state is "read-only" both
// for a store that was opened so and for one that an error has stopped.
#pragma once

#include <atomic>
#include <map>
#include <vector>

#include "core/maintenance/monitor/traffic.h"
#include "store/base/worker.h"

namespace logstor {

class Runtime;

struct Condition {
  struct Warning {
    std::string subject;  // Identifies the warning, even when the figures in `text` change.
    std::string text;
  };

  std::string state;   // "ok", "full", "damaged" or "read-only".
  std::string reason;  // Empty if the state is "ok".
  std::vector<Warning> warnings;
};

class Monitor {
 public:
  explicit Monitor(Runtime& runtime) : runtime_(runtime) {}

  void start_thread();
  void stop_thread() { worker_.stop(); }

  // Call after each request, to schedule a check of the state. It usually costs one atomic load.
  // About once a second it also schedules the thread.
  void note_use();
  // Call in addition to note_use() if the request failed. If the error says that the store is out
  // of space, the state is "full" (unless it is "damaged" or "read-only") until space has been
  // freed or writes have resumed.
  void note_failure(const Error& error);

  Condition condition();
  Traffic& traffic() { return traffic_; }

 private:
  using Clock = sphere::Worker::Clock;

  // The store's space at the time when a change failed with kNoSpace.
  struct NoSpaceRecord {
    std::string reason;
    uint64_t used_bytes;
    uint64_t data_space;
    uint64_t object_space_left;
    uint64_t host_space;
  };
  struct Notice {
    bool is_active = false;
    Clock::time_point logged_at;
  };

  NoSpaceRecord measure(std::string reason) const;
  // Returns why the last change was refused, or nothing if space has become available since.
  std::optional<std::string> current_refusal();
  void log_changes();

  Runtime& runtime_;
  Traffic traffic_;
  std::atomic<bool> was_used_ = false;
  std::mutex mutex_;
  std::optional<NoSpaceRecord> refused_;
  std::map<std::string, Notice> notices_;  // By subject. Only the thread uses it.
  sphere::Worker worker_;
};

}  // namespace logstor
