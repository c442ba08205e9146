// The user operations that the fault simulation runs against the store of a Trial. Each operation
// checks its result against the trial's Expectations, throws on a mismatch, and records its own
// effect there. Each thread has its own Actions. The mutexes in Turns serialise the changes to the
// disk, those to the snapshots and those to the files. All other operations race freely.
#pragma once

#include "tests/core/simulation/trial.h"

namespace logstor::test::simulation {

// Each lies across a boundary between nodes at another level of the map.
inline constexpr std::array kRegions{kLeafBytes - 64 * kKiB, kGiB - 64 * kKiB,
                                     256 * kGiB - 64 * kKiB};
constexpr uint64_t kRegionSize = 72 * kBlockSize;
constexpr uint64_t kLargestFile = 96 * kKiB;

template <class T>
Status status_of(const Result<T>& result) {
  return result ? Status() : Failure(result.error());
}

struct Turns {
  std::mutex snapshots;  // Taken in this order.
  std::mutex disk;
  std::mutex files;
  std::mutex expectations;
};

class Actions {
 public:
  Actions(Trial& trial, Turns& turns, uint64_t seed)
      : trial_(trial), expected_(trial.expected()), turns_(turns), random_(seed) {}

  // Any of the others.
  void act();

  void write_disk();
  void write_much();  // More than data journalling accepts.
  void discard_disk();
  void discard_here_and_there();  // Leaves free sectors in many zones.
  void flush_disk();
  void take_snapshot();
  void delete_snapshot();
  void roll_back();

  void create_file();
  void write_file();
  void shorten_file();
  void rename_file();
  void remove_file();
  void import();  // In place of the last import.
  void flush_files();

  void read_disk() { read_disk(pick_range()); }
  void read_snapshot();
  void read_file();
  void read_all();

  void reclaim();
  void collect();
  void compact();
  void pack();
  void checkpoint();
  void copy_segment();  // As a backup of the host's files would.

  // Throws if `status` calls much space free, and a new file or a snapshot does not fit.
  void use_free_space();
  // Deletes every snapshot and file that it can.
  void delete_all();

 private:
  struct Range {
    uint64_t offset;
    uint64_t length;
  };

  uint64_t below(uint64_t limit) { return random_() % limit; }
  Runtime& runtime() const { return trial_.runtime(); }
  Namespaces& names() const { return runtime().namespaces(); }
  template <class Use>
  auto locked(const Use& use) {
    const std::lock_guard lock(turns_.expectations);
    return use();
  }

  Range pick_range();
  // Zero or empty if there is none.
  uint32_t pick_snapshot();
  std::string pick_file();
  Result<Place> place(std::string_view path) const;
  Result<std::unique_ptr<InodeFile>> open(const std::string& path) const;

  // The caller has the timeline's turn.
  template <class State>
  Outcome change(Timeline<State>& timeline, const std::function<void(State&)>& edit,
                 const std::function<Outcome()>& attempt);
  void change_file(const std::string& path, const std::function<void(ModelImage&)>& edit,
                   const std::function<Status(File&)>& attempt, bool is_atomic = true);
  bool remove(const std::string& path);
  Outcome write_disk(Range range);
  void discard_disk(Range range);
  void read_disk(Range range);
  void read_snapshot(uint32_t number, Range range);
  void read_file(const std::string& path, Range range);
  // `candidates` is asked once the read has ended.
  Status verify(const File& file, Range range,
                const std::function<std::vector<SharedImage>()>& candidates);

  Trial& trial_;
  Expectations& expected_;
  Turns& turns_;
  std::mt19937_64 random_;
};

// A closed store that has seen some use. Those of odd numbers are so small that they fill up.
const Trial& used_store(uint64_t number);

// These take a store that is not open, and leave it unchanged. Each harms a copy of it.
// For each segment that copy_segment() has copied, puts that copy back. The store must refuse it,
// or return no wrong byte.
void try_old_copies(const Trial& origin, uint64_t seed);
// Loses one page of objects, and deletes all that can be deleted. The space must come back, or else
// the state must be "damaged". No sector that is still needed may be freed.
void try_a_lost_page(const Trial& origin, uint64_t seed);

// Checks a store whose fault has passed: as it is, once it is recovered, and after more use.
// `after_crash` may look at the store before it is recovered.
void conclude(Trial& trial, uint64_t seed, const std::function<void()>& after_crash = {});

}  // namespace logstor::test::simulation
