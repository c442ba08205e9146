// A random client of Sphere (a "mutator", in the papers' term) for the store's simulation. It keeps
// several histories (transactions), a bulk load and some handles open at once, and applies each
// operation to both the store and a Model. It runs on one thread, so that a seed replays exactly.
// Errors from the store are returned to the caller.
#pragma once

#include <deque>

#include "tests/store/simulation/model.h"

namespace sphere::api {

class Mutator {
 public:
  Mutator(ApiRig& rig, uint64_t seed);

  uint64_t below(uint64_t limit) { return random_() % limit; }
  bool one_in(uint64_t count) { return below(count) == 0; }

  // Does one small thing. A history or a load that fails has ended, in the model too.
  Status step();
  Status end_histories();
  Status evolve();
  // Drops all that it holds. After a power cut, the model may be right or else `doubt`.
  void stop();

  bool has_histories() const { return !histories_.empty(); }
  const std::vector<Object>& held() const { return held_; }

  Model model;
  std::optional<Model> doubt;  // As if the commit or the evolution that failed last had not.

 private:
  struct Running {
    Model::HistoryNumber number;
    History history;
  };

  const Type& new_type();
  uint64_t random_size();
  Layout random_layout();
  // References lead to `targets`, or stay as they are in `contents`.
  void scramble(const Layout& layout, std::string& contents, const std::vector<Pid>& targets);
  std::vector<Pid> held_pids() const;
  void hold(Object object);
  Status check_is_free(Pid pid);

  Status wander();
  Status change(Running& running);
  Status allocate(Running& running);
  Status link(Running& running, const Object& holder);
  Status write(Running& running, const Object& object);
  Status end_history(size_t index, bool commit);
  Status advance_load();

  ApiRig& rig_;
  std::mt19937_64 random_;
  std::deque<Type> all_types_;
  std::array<const Type*, 3> types_{};
  std::vector<Object> held_;
  std::vector<Running> histories_;
  Model::HistoryNumber begun_ = 0;
  std::optional<Load> load_;
  std::vector<Pid> ghosts_;
  size_t ghosts_written_ = 0;
};

}  // namespace sphere::api
