#include "tests/store/simulation/mutator.h"

#include "store/large/chunk_tree.h"

namespace sphere::api {
namespace {

constexpr size_t kMostHandles = 8;
constexpr size_t kMostHistories = 3;

}  // namespace

Mutator::Mutator(ApiRig& rig, uint64_t seed) : rig_(rig), random_(seed) {
  for (const Type*& type : types_) type = &new_type();
}

const Type& Mutator::new_type() {
  const uint64_t size = kReferenceSize + random_size();
  std::vector<uint64_t> references(below(5));
  for (uint64_t& offset : references) offset = below(size / kReferenceSize) * kReferenceSize;
  return all_types_.emplace_back("T", static_cast<uint32_t>(all_types_.size()), size, references);
}

uint64_t Mutator::random_size() {
  if (one_in(8)) return kMaxObjectSize - 16 + below(32);
  if (one_in(7)) return below(4 * kChunkSize);
  return below(one_in(2) ? 64 : 3000);
}

Layout Mutator::random_layout() {
  const uint64_t size = random_size();
  switch (below(6)) {
    case 0:
      return Layout::scalar(size);
    case 1:
      return Layout::references(static_cast<uint32_t>(size / kReferenceSize));
    case 2:
      return Layout::napier(below(size / kReferenceSize + 1), size);
    case 3:
      return {kStridedKind, size, 1 + below(100)};
    default:
      return Layout::instance(*types_[below(types_.size())]);
  }
}

void Mutator::scramble(const Layout& layout, std::string& contents,
                       const std::vector<Pid>& targets) {
  const std::string before = std::exchange(contents, pattern(random_(), layout.size));
  const std::vector<uint64_t> offsets = reference_offsets(layout);
  for (const uint64_t offset : offsets) {
    Pid target = one_in(8) ? kNullPid : pid_in(before, offset);
    if (!targets.empty() && below(offsets.size() + 1) < 2) target = targets[below(targets.size())];
    set_pid(contents, offset, target);
  }
}

std::vector<Pid> Mutator::held_pids() const {
  std::vector<Pid> pids;
  pids.reserve(held_.size());
  for (const Object& object : held_) pids.push_back(object.ref().pid);
  return pids;
}

void Mutator::hold(Object object) {
  if (!object) return;
  if (held_.size() < kMostHandles) {
    held_.push_back(std::move(object));
  } else {
    held_[below(held_.size())] = std::move(object);
  }
}

Status Mutator::check_is_free(Pid pid) {
  if (model.contains(pid)) model.forget_garbage(held_);
  if (model.contains(pid)) return fail(Fault::kDamaged, "PID {:#x} was in use", raw(pid));
  return {};
}

Status Mutator::step() {
  // Running histories keep the log from being reused, and this one thread must never wait for it.
  const LogWriter& log = rig_.inside().journal().log();
  if (has_histories() && log.used() > log.capacity() / 3) {
    TRY(end_histories());
    TRY(rig_.inside().journal().checkpointer().checkpoint());
  }
  if (one_in(4)) return wander();
  if (one_in(load_ ? 5 : 60)) {
    Status advanced = advance_load();
    if (!advanced) {
      load_.reset();
      model.end_load(false);
    }
    return advanced;
  }
  if (histories_.empty() || (histories_.size() < kMostHistories && one_in(12))) {
    History history = TRY(rig_.store->begin());
    histories_.push_back({++begun_, std::move(history)});
  }
  const size_t index = below(histories_.size());
  if (one_in(6)) return end_history(index, !one_in(4));
  Status changed = change(histories_[index]);
  if (!changed) TRY(end_history(index, false));
  return changed;
}

Status Mutator::wander() {
  if (held_.empty() || one_in(4)) {
    hold(TRY(rig_.store->root()));
    return {};
  }
  std::swap(held_[below(held_.size())], held_.back());
  if (one_in(4)) {
    held_.pop_back();
    return {};
  }
  const Model::Entry& entry = model.at(held_.back().ref().pid);
  std::vector<uint64_t> offsets = reference_offsets(entry.layout);
  std::erase_if(offsets, [&](uint64_t at) { return pid_in(entry.contents, at) == kNullPid; });
  if (offsets.empty()) return {};
  const uint64_t offset = offsets[below(offsets.size())];
  Object target = TRY(held_.back().follow(offset));
  if (target.ref().pid != pid_in(entry.contents, offset)) {
    return fail(Fault::kDamaged, "a reference in {:#x} differs", raw(held_.back().ref().pid));
  }
  hold(std::move(target));
  return {};
}

Status Mutator::change(Running& running) {
  if (held_.empty() || one_in(2)) return allocate(running);
  if (one_in(2)) return link(running, one_in(2) ? TRY(rig_.store->root()) : held_.front());
  return write(running, held_[below(held_.size())]);
}

Status Mutator::allocate(Running& running) {
  const Layout layout = random_layout();
  const std::vector<uint64_t> offsets = reference_offsets(layout);
  std::string contents(layout.size, '\0');
  // A root has many references and usually keeps the one before, so that the graph grows.
  const bool rooting = offsets.size() > 20 && (model.root() == kNullPid || one_in(8)) &&
                       model.may_write(running.number, kNullPid);
  const Object old_root = TRY(rig_.store->root());
  if (!one_in(10)) scramble(layout, contents, held_pids());
  if (rooting && !one_in(8)) set_pid(contents, offsets.back(), old_root.ref().pid);
  if (is_zero(as_bytes(contents))) contents.clear();

  Object object = TRY(running.history.allocate(layout, as_bytes(contents)));
  TRY(check_is_free(object.ref().pid));
  model.allocate(running.number, object.ref().pid, layout, contents);
  if (rooting) {
    TRY(running.history.set_root(object));
    model.set_root(running.number, object.ref().pid);
  }
  hold(std::move(object));
  return {};
}

Status Mutator::link(Running& running, const Object& holder) {
  const Pid pid = holder.ref().pid;
  if (!holder || model.at(pid).hollow || !model.may_write(running.number, pid)) return {};
  const std::vector<uint64_t> offsets = reference_offsets(model.at(pid).layout);
  if (offsets.empty()) return {};
  const uint64_t offset = offsets[below(offsets.size())];
  std::string bytes(kReferenceSize, '\0');
  set_pid(bytes, 0, held_[below(held_.size())].ref().pid);
  TRY(running.history.write(holder, offset, as_bytes(bytes)));
  model.write(running.number, pid, offset, bytes);
  return {};
}

Status Mutator::write(Running& running, const Object& object) {
  const Pid pid = object.ref().pid;
  const Model::Entry& entry = model.at(pid);
  if (entry.hollow || !model.may_write(running.number, pid)) return {};
  std::string contents = entry.contents;
  scramble(entry.layout, contents, held_pids());
  const uint64_t words = divide_up(contents.size(), kReferenceSize);
  const uint64_t first = one_in(2) || words == 0 ? 0 : below(words) * kReferenceSize;
  const uint64_t count = one_in(2) ? contents.size() : below(words + 1) * kReferenceSize;
  const std::string bytes = contents.substr(first, count);
  TRY(running.history.write(object, first, as_bytes(bytes)));
  model.write(running.number, pid, first, bytes);
  return {};
}

Status Mutator::end_history(size_t index, bool commit) {
  std::swap(histories_[index], histories_.back());
  const Model::HistoryNumber number = histories_.back().number;
  Status ended = commit ? histories_.back().history.commit() : Status();
  histories_.pop_back();
  if (ended.failed_with(Fault::kIo)) doubt.emplace(model).commit(number);
  commit&& ended ? model.commit(number) : model.abort(number);
  return ended;
}

Status Mutator::end_histories() {
  while (has_histories()) TRY(end_history(0, !one_in(4)));
  return {};
}

Status Mutator::advance_load() {
  if (!load_) {
    load_ = TRY(rig_.store->begin_load());
    ghosts_.clear();
    ghosts_written_ = 0;
  }
  if (ghosts_.empty() || (ghosts_.size() < 40 && one_in(3))) {
    for (uint64_t count = 1 + below(20); count != 0; --count) {
      const Layout layout = random_layout();
      ghosts_.push_back(TRY(load_->allocate(layout)).pid);
      TRY(check_is_free(ghosts_.back()));
      model.allocate_ghost(ghosts_.back(), layout);
    }
    return {};
  }
  if (ghosts_written_ < ghosts_.size()) {
    std::vector<Pid> targets = held_pids();
    targets.insert(targets.end(), ghosts_.begin(), ghosts_.end());
    std::shuffle(ghosts_.begin() + static_cast<ptrdiff_t>(ghosts_written_), ghosts_.end(), random_);
    for (uint64_t count = 1 + below(30); count != 0 && ghosts_written_ < ghosts_.size(); --count) {
      const Pid pid = ghosts_[ghosts_written_++];
      std::string contents = model.at(pid).contents;
      scramble(model.at(pid).layout, contents, targets);
      TRY(one_in(2) ? load_->first_write({pid}, as_bytes(contents))
                    : load_->first_write({pid}, copy_of(as_bytes(contents))));
      model.first_write(pid, contents);
    }
    return {};
  }
  const bool commit = !one_in(6);
  if (commit) hold(TRY(load_->commit({ghosts_[below(ghosts_.size())]})));
  load_.reset();
  model.end_load(commit);
  return {};
}

Status Mutator::evolve() {
  const Type*& current = types_[below(types_.size())];
  const Type& from = *current;
  const Type& to = new_type();
  const Pid added = held_.empty() ? kNullPid : held_.front().ref().pid;
  // Keeps as many references as fit, and adds some if there are more.
  const auto convert = [&](const std::string& before) {
    std::string after = pattern(std::hash<std::string>()(before), to.size());
    for (size_t i = 0; i < to.references().size(); ++i) {
      const bool inherited = i < from.references().size();
      set_pid(after, to.references()[i], inherited ? pid_in(before, from.references()[i]) : added);
    }
    return after;
  };
  const Result<uint64_t> evolved = rig_.store->evolve(from, to, [&](Bytes old, MutableBytes out) {
    copy_bytes(as_bytes(convert({reinterpret_cast<const char*>(old.data()), old.size()})), out);
    return Status();
  });
  if (evolved.failed_with(Fault::kIo)) doubt.emplace(model).evolve(from, to, convert);
  if (!evolved) return Failure(evolved.error());
  model.evolve(from, to, convert);
  current = &to;
  return {};
}

void Mutator::stop() {
  histories_.clear();
  load_.reset();
  held_.clear();
  model.crash();
  if (doubt) doubt->crash();
}

}  // namespace sphere::api
