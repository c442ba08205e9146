// One run of the fault simulation: an engine on a simulated disk, one injected fault, and the rules
// for which errors and losses that fault may cause. A method throws if the engine breaks a rule.
// call(), scrub() and the accessors are thread-safe, and the other methods are not.
#pragma once

#include <absl/functional/function_ref.h>

#include "tests/core/simulation/expectations.h"

namespace logstor::test::simulation {

using Mishap = SimulatedDisk::Mishap;

// A way for things to go wrong. Without a mishap, it is a power cut.
struct Way {
  const char* name;
  std::optional<Mishap> mishap;
  uint64_t count = 1;

  bool is_silent() const { return mishap >= Mishap::kFlippedRead; }
};

constexpr std::array<Way, 16> kWays{{
    {"power cut", {}},
    {"failed read", Mishap::kFailedRead},
    {"three failed reads", Mishap::kFailedRead, 3},
    {"all reads failing", Mishap::kFailedRead, UINT64_MAX},
    {"failed write", Mishap::kFailedWrite},
    {"all writes failing", Mishap::kFailedWrite, UINT64_MAX},
    {"failed flush", Mishap::kFailedFlush},
    {"short write", Mishap::kShortWrite},
    {"no space", Mishap::kNoSpace},
    {"lasting lack of space", Mishap::kNoSpace, UINT64_MAX},
    {"late error on NFS", Mishap::kLateNoSpace},
    {"full copy-on-write host", Mishap::kHostFills},
    {"flipped read", Mishap::kFlippedRead},
    {"flipped write", Mishap::kFlippedWrite},
    {"lost write", Mishap::kLostWrite},
    {"misdirected write", Mishap::kMisdirectedWrite},
}};

// Counts the cases that a simulation has reached. Thread-safe.
class Coverage {
 public:
  void add(const std::string& name, uint64_t count = 1);
  void print() const;
  void expect(const std::vector<std::string>& names, uint64_t least) const;

 private:
  mutable std::mutex mutex_;
  std::map<std::string, uint64_t> counts_;
};

enum class Outcome { kDone, kNotDone, kUnknown };

class Trial {
 public:
  // Makes a store with the features that `options` know, and opens it.
  Trial(const sphere::StoreOptions& options, uint64_t seed, Coverage& coverage);
  // Copies one that is not open.
  Trial(const Trial& origin, uint64_t seed, Coverage& coverage);

  Runtime& runtime() const { return *runtime_; }
  bool is_open() const { return runtime_ != nullptr; }
  SimulatedDisk& host() { return host_; }
  Expectations& expected() { return expected_; }
  Coverage& coverage() const { return coverage_; }

  // Makes the host one on which the fault can happen. Call it before the store is opened.
  void choose_host(const Way& way);
  // The fault comes after so many of the calls that it can befall.
  void arm(const Way& way, uint64_t after);
  // Returns whether it has come.
  bool disarm();

  // Runs a call that may fail only for the fault, or with one of `refusals`.
  Outcome call(absl::FunctionRef<Status()> action, std::initializer_list<Fault> refusals = {});
  // The same for one that changes something, which a stopped store must refuse.
  Outcome change(absl::FunctionRef<Status()> action, std::initializer_list<Fault> refusals = {});
  // Throws unless the fault explains the error.
  void excuse(const Error& error) const;
  void scrub();

  // These may meet the fault.
  void open(bool with_threads = false);
  void close();
  void preen();

  // Throws if a flush has failed, and the store does not act like it.
  void expect_failed_flush_to_be_final();
  bool is_running() const;
  // Unless the store stops, `use` may meet no error of the device: that is over.
  void expect_to_work(absl::FunctionRef<void()> use);
  // Closes the store or not, and then kills its process or, if it returns true, cuts the power.
  bool end_session();
  void crash(bool power_cut);
  // So that damage to what the log holds now cannot pass for a torn tail.
  void write_past_the_log();
  // Has the expectations go on from what a recovery has left, if a crash may leave that.
  void compare();
  // Opens the store and checks all of it. False if it is rightly refused, as its log is damaged.
  bool recover();

  // These two are faults too. They need a store that is not open.
  // Puts back a copy of a segment that was made earlier, under its path and ".copy".
  void put_back_copy_of(const std::string& path);
  // Destroys both copies of a metadata page.
  void lose_page(Sector page);
  Result<std::unique_ptr<Runtime>> try_open() { return Runtime::open(host_, options_); }
  const sphere::StoreOptions& store_options() const { return options_.store; }

 private:
  // What the faults so far may have done.
  struct Harm {
    bool errors = false;        // Calls have failed,
    bool failed_flush = false;  // and one of them was a flush.
    bool misread = false;       // A read has had a wrong bit,
    bool misread_data = false;  // in data.
    bool copies = false;        // These three outlast a session.
    bool data = false;
    bool log = false;
    bool lost_page = false;
  };

  Harm harm() const;
  void forget_session();

  Coverage& coverage_;
  std::mt19937_64 random_;
  SimulatedDisk host_;
  EngineOptions options_;
  Expectations expected_;
  Harm lasting_;
  bool must_work_ = false;
  std::unique_ptr<Runtime> runtime_;
};

}  // namespace logstor::test::simulation
