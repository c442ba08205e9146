#include "tests/store/simulation/model.h"

#include "store/large/chunk_tree.h"

namespace sphere::api {

std::vector<uint64_t> reference_offsets(const Layout& layout) {
  if (layout.kind == Kind::kInstance) return layout.type->references();
  std::vector<uint64_t> offsets;
  for (uint64_t word = 0; word < layout.size / kReferenceSize; ++word) {
    if (layout.kind == Kind::kReferences || (layout.kind == Kind::kNapier && word < layout.info) ||
        (layout.kind == kStridedKind && word % layout.info == 0)) {
      offsets.push_back(word * kReferenceSize);
    }
  }
  return offsets;
}

bool Model::may_write(HistoryNumber history, Pid pid) const {
  return std::ranges::all_of(changes_, [&](const auto& each) {
    return each.first == history || std::ranges::count(each.second, pid, &Change::pid) == 0;
  });
}

void Model::allocate(HistoryNumber history, Pid pid, const Layout& layout,
                     const std::string& contents) {
  objects_[pid] = {layout, std::string(layout.size, '\0'), layout.size > kMaxObjectSize};
  write(history, pid, 0, contents);
  objects_[pid].hollow = false;
}

void Model::write(HistoryNumber history, Pid pid, uint64_t offset, const std::string& bytes) {
  changes_[history].push_back({pid, at(pid)});
  objects_.at(pid).contents.replace(offset, bytes.size(), bytes);
}

void Model::set_root(HistoryNumber history, Pid pid) {
  changes_[history].push_back({kNullPid, std::nullopt, std::exchange(root_, pid)});
}

void Model::abort(HistoryNumber history) {
  for (std::vector<Change>& undo = changes_[history]; !undo.empty(); undo.pop_back()) {
    if (undo.back().before) {
      objects_.at(undo.back().pid) = *undo.back().before;
    } else {
      root_ = undo.back().root_before;
    }
  }
  changes_.erase(history);
}

void Model::allocate_ghost(Pid pid, const Layout& layout) {
  objects_[pid] = {layout, std::string(layout.size, '\0'), false, true};
}

void Model::end_load(bool committed) {
  if (!committed) std::erase_if(objects_, [](const auto& each) { return each.second.ghost; });
  for (auto& [pid, entry] : objects_) entry.ghost = false;
}

void Model::evolve(const Type& from, const Type& to, const Conversion& convert) {
  for (auto& [pid, entry] : objects_) {
    if (entry.layout.type == &from && !entry.ghost) {
      entry = {Layout::instance(to), convert(entry.contents)};
    }
  }
}

void Model::crash() {
  while (!changes_.empty()) abort(changes_.begin()->first);
  end_load(false);
}

void Model::forget_garbage(const std::vector<Object>& held) {
  std::vector<Pid> pending{root_};
  const auto reach_from = [&](const Entry& entry) {
    for (const uint64_t offset : reference_offsets(entry.layout)) {
      pending.push_back(pid_in(entry.contents, offset));
    }
  };
  for (const Object& object : held) pending.push_back(object.ref().pid);
  for (const auto& [pid, entry] : objects_) {
    if (entry.ghost) pending.push_back(pid);
  }
  for (const auto& [history, changes] : changes_) {
    for (const Change& change : changes) {
      pending.insert(pending.end(), {change.pid, change.root_before});
      if (change.before) reach_from(*change.before);
    }
  }
  std::set<Pid> reached{kNullPid};
  while (!pending.empty()) {
    const Pid pid = pending.back();
    pending.pop_back();
    if (reached.insert(pid).second) reach_from(at(pid));
  }
  std::erase_if(objects_, [&](const auto& each) { return !reached.contains(each.first); });
}

uint64_t Model::pieces() const {
  uint64_t count = 0;
  for (const auto& [pid, entry] : objects_) {
    if (entry.ghost) continue;
    const bool has_tree = entry.layout.size > kMaxObjectSize && !entry.hollow;
    count += has_tree ? 2 + divide_up(entry.layout.size, kChunkSize) : 1;
  }
  return count;
}

Status Model::compare(const Store& store, const std::vector<Object>& held) const {
  std::vector<Object> pending = held;
  pending.push_back(TRY(store.root()));
  if (pending.back().ref().pid != root_) return fail(Fault::kDamaged, "the root differs");
  std::set<Pid> seen{kNullPid};
  while (!pending.empty()) {
    const Object object = std::move(pending.back());
    pending.pop_back();
    if (!seen.insert(object.ref().pid).second) continue;
    TRY(within(fmt::format("object {:#x}", raw(object.ref().pid)), compare_one(object, pending)));
  }
  return {};
}

Status Model::compare_one(const Object& object, std::vector<Object>& targets) const {
  const Entry& entry = at(object.ref().pid);
  const Layout layout = TRY(object.layout());
  if (layout.kind != entry.layout.kind || layout.size != entry.layout.size ||
      layout.info != entry.layout.info) {
    return fail(Fault::kDamaged, "its layout differs");
  }
  std::string contents(layout.size, '?');
  Status read = object.read(0, as_mutable_bytes(contents));
  if (entry.hollow) {
    if (read) return fail(Fault::kDamaged, "it has contents after an abort");
    return read.failed_with(Fault::kNotFound) ? Status() : read;
  }
  TRY(std::move(read));
  if (contents != entry.contents) return fail(Fault::kDamaged, "its contents differ");
  for (const uint64_t offset : reference_offsets(entry.layout)) {
    if (pid_in(contents, offset) != kNullPid) targets.push_back(TRY(object.follow(offset)));
  }
  return {};
}

}  // namespace sphere::api
