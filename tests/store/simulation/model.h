// An in-memory reference model of the objects that a Sphere store should hold, including the
// changes of running histories (transactions). compare() fails at the first difference from the
// real store. The model can be copied, so a simulation can keep two while it is unknown whether a
// change took effect. Not thread-safe.
#pragma once

#include <map>
#include <set>

#include "tests/store/api/api_rig.h"

namespace sphere::api {

// Has a reference at every `info`th word.
constexpr Kind kStridedKind = kFirstOwnKind;

// Worked out here, so that the store's own answer is under test.
std::vector<uint64_t> reference_offsets(const Layout& layout);

class Model {
 public:
  using HistoryNumber = uint64_t;
  using Conversion = std::function<std::string(const std::string& before)>;

  struct Entry {
    Layout layout;
    std::string contents;
    bool hollow = false;  // Large, and its history was aborted.
    bool ghost = false;   // Its load has not committed.
  };

  const Entry& at(Pid pid) const { return objects_.at(pid); }
  bool contains(Pid pid) const { return objects_.contains(pid); }
  Pid root() const { return root_; }

  // Whether no other running history has written the object, or the root for the null PID.
  bool may_write(HistoryNumber history, Pid pid) const;
  void allocate(HistoryNumber history, Pid pid, const Layout& layout, const std::string& contents);
  void write(HistoryNumber history, Pid pid, uint64_t offset, const std::string& bytes);
  void set_root(HistoryNumber history, Pid pid);
  void commit(HistoryNumber history) { changes_.erase(history); }
  void abort(HistoryNumber history);

  void allocate_ghost(Pid pid, const Layout& layout);
  void first_write(Pid pid, const std::string& contents) { objects_.at(pid).contents = contents; }
  void end_load(bool committed);

  void evolve(const Type& from, const Type& to, const Conversion& convert);
  void crash();

  // Keeps what the root, `held`, a load or an abort could still reach.
  void forget_garbage(const std::vector<Object>& held);
  // The pieces that the objects take in a store, apart from descriptors and forwards.
  uint64_t pieces() const;
  // Fails at the first difference in what the root and `held` reach.
  Status compare(const Store& store, const std::vector<Object>& held) const;

 private:
  struct Change {
    Pid pid;                      // Null for the root.
    std::optional<Entry> before;  // What an abort leaves.
    Pid root_before{};
  };

  Status compare_one(const Object& object, std::vector<Object>& targets) const;

  std::map<Pid, Entry> objects_;
  Pid root_{};
  std::map<HistoryNumber, std::vector<Change>> changes_;
};

}  // namespace sphere::api
