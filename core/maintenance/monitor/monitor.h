// Judges the state of an open store, and in a daemon logs each turn for the worse once. It looks
// only after the store has been used, so an idle one has no timer.
//
// Thread-safe. The caller holds none of the core's locks.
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
    std::string subject;  // Stays the same while the figures in the text change.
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

  // Call after each request. It costs one load, apart from once a second.
  void note_use();
  // Call as well if the request failed.
  void note_failure(const Error& error);

  Condition condition();
  Traffic& traffic() { return traffic_; }

 private:
  using Clock = sphere::Worker::Clock;

  // How things stood when a change found no room.
  struct Refused {
    std::string reason;
    uint64_t used_bytes;
    uint64_t data_space;
    uint64_t object_space_left;
    uint64_t host_space;
  };
  struct Notice {
    bool stands = false;
    Clock::time_point logged_at;
  };

  Refused measure(std::string reason) const;
  // Why the last change was refused, unless room has returned since.
  std::optional<std::string> current_refusal();
  void look();

  Runtime& runtime_;
  Traffic traffic_;
  std::atomic<bool> was_used_ = false;
  std::mutex mutex_;
  std::optional<Refused> refused_;
  std::map<std::string, Notice> notices_;  // By subject. Only the thread uses it.
  sphere::Worker worker_;
};

}  // namespace logstor
