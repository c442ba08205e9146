#include "core/images/volumes.h"

#include <spdlog/spdlog.h>

namespace logstor {

Volumes::Volumes(BlockLayer& blocks, const Version& disk_head)
    : blocks_(blocks), disk_(add(SoleAccess(blocks.store), disk_head)) {}

void Volumes::start_thread() {
  commit_thread_.start("committer", [this] {
    if (const Status flushed = flush(); !flushed) spdlog::error("{}", flushed.error().message);
  });
}

Result<std::shared_ptr<Volume>> Volumes::find(VersionId image) const {
  const std::lock_guard lock(mutex_);
  const auto found = by_image_.find(image);
  if (found == by_image_.end()) return fail(Fault::kNotFound, "the clone has been deleted");
  return found->second;
}

std::vector<std::shared_ptr<Volume>> Volumes::all() const {
  std::vector<std::shared_ptr<Volume>> volumes;
  const std::lock_guard lock(mutex_);
  volumes.reserve(by_image_.size());
  for (const auto& [image, volume] : by_image_) volumes.push_back(volume);
  return volumes;
}

size_t Volumes::count() const {
  const std::lock_guard lock(mutex_);
  return by_image_.size();
}

std::optional<VersionId> Volumes::find_clone(std::string_view name) const {
  const std::lock_guard lock(mutex_);
  const auto found = by_name_.find(name);
  return found != by_name_.end() ? std::optional(found->second) : std::nullopt;
}

std::optional<CloneName> Volumes::next_clone(VersionId after) const {
  const std::lock_guard lock(mutex_);
  const auto found = names_.upper_bound(after);
  if (found == names_.end()) return std::nullopt;
  return CloneName{found->first, found->second};
}

Status Volumes::flush() const {
  Status outcome;
  for (const std::shared_ptr<Volume>& volume : all()) {
    if (Status flushed = volume->flush(); outcome) outcome = std::move(flushed);
  }
  return outcome;
}

std::shared_ptr<Volume> Volumes::add(const MapWriteToken& /*token*/, const Version& head) {
  auto volume = std::make_shared<Volume>(blocks_, commit_thread_, head);
  const std::lock_guard lock(mutex_);
  const bool is_new = by_image_.emplace(volume->image(), volume).second;
  INVARIANT(is_new);
  if (head.is_clone()) add_name(volume->image(), head.label_text());
  return volume;
}

void Volumes::remove(const MapWriteToken& /*token*/, VersionId image) {
  const std::lock_guard lock(mutex_);
  by_image_.erase(image);
  remove_name(image);
}

void Volumes::rename(const MapWriteToken& /*token*/, VersionId clone, std::string_view name) {
  const std::lock_guard lock(mutex_);
  remove_name(clone);
  add_name(clone, name);
}

void Volumes::add_name(VersionId clone, std::string_view name) {
  names_.emplace(clone, name);
  by_name_.emplace(name, clone);
}

// In a damaged store, two clones may have one name. It then stands for the older one.
void Volumes::remove_name(VersionId clone) {
  const auto removed = names_.extract(clone);
  if (removed.empty()) return;
  const auto found = by_name_.find(removed.mapped());
  if (found != by_name_.end() && found->second == clone) by_name_.erase(found);
}

}  // namespace logstor
