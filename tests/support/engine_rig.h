// A test fixture: a small, open logstorfs store (a Runtime) on a simulated disk, with shorthands
// for its disk and snapshots. It has no background threads unless the options ask for them.
//
// The rig has no lock of its own. An error fails the running test, except in the try_ methods,
// which return it.
#pragma once

#include "core/check/checker.h"
#include "tests/support/runtime_access.h"
#include "tests/support/store_rig.h"

namespace logstor::test {

using sphere::SimulatedDisk;
using sphere::test::as_bytes, sphere::test::as_mutable_bytes, sphere::test::fails;
using sphere::test::for_each_seed, sphere::test::pattern, sphere::test::small_options;

constexpr uint64_t kLeafBytes = kLeafBlocks * kBlockSize;

inline std::string read_text(const File& file, uint64_t offset, size_t size) {
  std::string text(size, '?');
  text.resize(MUST(file.read(offset, as_mutable_bytes(text))));
  return text;
}

inline std::string zeros(size_t size) { return std::string(size, '\0'); }

struct EngineRig {
  explicit EngineRig(sphere::StoreOptions chosen = small_options(), uint64_t seed = 1,
                     uint64_t disk_size = kTiB)
      : host(seed), options{.store = std::move(chosen), .close_wait = {}} {
    MUST(Runtime::create(host, options.store, disk_size));
    open();
  }

  void open() { runtime = MUST(Runtime::open(host, options)); }
  void close() {
    MUST(runtime->close());
    runtime.reset();
  }
  void crash_and_recover() {
    host.cut_power();
    runtime.reset();
    open();
  }

  Status try_write(uint64_t offset, std::string_view text) const {
    return runtime->disk().write(offset, as_bytes(text));
  }
  void write(uint64_t offset, std::string_view text) const { MUST(try_write(offset, text)); }
  void discard(uint64_t offset, uint64_t size) const {
    MUST(runtime->disk().discard(offset, size));
  }
  void flush() const { MUST(runtime->flush()); }
  std::string read(uint64_t offset, size_t size) const {
    return read_text(*open_disk(*runtime), offset, size);
  }
  std::string read(VersionId snapshot, uint64_t offset, size_t size) const {
    return read_text(*MUST(runtime->snapshots().open(snapshot)), offset, size);
  }

  VersionId snapshot() const { return MUST(runtime->snapshots().create()); }
  void remove(VersionId snapshot) const { MUST(runtime->snapshots().remove({&snapshot, 1})); }
  // Commits, and frees all that can be freed.
  void settle() const {
    flush();
    MUST(runtime->reclaimer().finish());
  }
  void checkpoint() const { MUST(runtime->store().journal().checkpointer().checkpoint()); }
  uint64_t live_sectors() const { return MUST(runtime->catalog().read()).live_sectors; }

  // Writes a block every `stride` bytes until the store is full, and returns how many were written.
  uint64_t fill(uint64_t stride, uint64_t start = 0) const {
    for (uint64_t count = 0;; ++count) {
      const Status status = try_write(start + count * stride, pattern(count, kBlockSize));
      if (status) continue;
      EXPECT_TRUE(fails(status, Fault::kNoSpace));
      return count;
    }
  }
  uint64_t host_usage() const { return sphere::test::host_usage_of(host); }

  // inspect() runs a full check and returns the report. check() flushes first, and expects no
  // findings.
  CheckReport inspect() const { return MUST(logstor::check(*runtime, {.verify_data = true})); }
  CheckReport check() const {
    flush();
    CheckReport report = inspect();
    EXPECT_THAT(report.findings.messages(), testing::IsEmpty());
    return report;
  }

  SimulatedDisk host;
  EngineOptions options;
  std::unique_ptr<Runtime> runtime;
};

}  // namespace logstor::test
