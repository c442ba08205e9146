// A small store on a simulated disk that contains every kind of structure, with a list of where
// their fields lie, so that the fuzzer can corrupt chosen fields. It is built once per process, and
// restore() makes a fresh copy for each use. Not thread-safe. It throws if the store returns an
// error.
#pragma once

#include "core/runtime/runtime.h"
#include "tests/support/simulated_disk.h"

namespace logstor::fuzz {

// Up to eight bytes of a checksummed sector.
struct Field {
  enum class Home { kLabel, kLogLabel, kRoot, kLogBlock, kPage };

  Home home;
  uint64_t sector;  // In its file. Of two copies, the first.
  size_t offset;
};

// A field is as likely as any other of its family, and a family as any other.
using Family = std::vector<Field>;

struct SampleObject {
  Pid pid;
  Shape shape;
  std::vector<Field> references;
};

class SampleStore {
 public:
  enum class Ending { kClosed, kCrashed };

  static SampleStore& get();

  // Makes the files that `options` names a copy of the store as it ended.
  void restore(Ending ending) { restore(ending == Ending::kClosed ? "closed" : "crashed"); }
  // These two keep the files under a name, and bring them back.
  void keep(const std::string& name);
  void restore(const std::string& name);

  sphere::SimulatedDisk host{1};
  EngineOptions options;
  sphere::Fingerprint fingerprint{};
  std::vector<Family> families;
  std::vector<SampleObject> objects;
  std::vector<uint64_t> log_sectors;  // Those that the crashed store replays, in order.

 private:
  SampleStore();

  void map_pages();
  void map_objects(sphere::Store& store);
  void map_log();
};

}  // namespace logstor::fuzz
