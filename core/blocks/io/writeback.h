// A background thread that starts write-back early. After every 8 MiB of writes, it asks the host
// to start writing out what it has cached of the segments (the store's files or devices). A later
// flush then has little to wait for.
//
// note_written() is thread-safe and needs no lock. Only the owner calls start_thread() and
// stop_thread(), one call at a time. The request is only a hint, so it cannot fail and makes
// nothing durable.
#pragma once

#include "core/base/vocabulary.h"
#include "store/zone/zone_regime.h"

namespace logstor {

class Writeback {
 public:
  void start_thread(sphere::ZoneRegime& zones) {
    worker_.start("writeback", [&zones] { zones.start_writeback(); });
  }
  void stop_thread() { worker_.stop(); }

  void note_written(uint64_t blocks) {
    const uint64_t before = written_.fetch_add(blocks);
    if ((before + blocks) / kBatchBlocks != before / kBatchBlocks) worker_.schedule();
  }

 private:
  static constexpr uint64_t kBatchBlocks = 8 * kMiB / kBlockSize;

  std::atomic<uint64_t> written_ = 0;
  sphere::Worker worker_;
};

}  // namespace logstor
