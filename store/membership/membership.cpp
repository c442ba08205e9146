#include "store/membership/membership.h"

#include "store/base/memory.h"
#include "store/segment/blank.h"

namespace sphere {

Status write_first_pages(const StoreFiles& files, const StoreFiles::Segments& segments,
                         const RootBlock& root) {
  // A separate Health, so that a failure of a new file does not stop the open store.
  Health health;
  SegmentSet set(files.geometry(), health);
  std::vector<DuplicatedPages::Outgoing> pages;
  if (root.epoch == 0) pages.push_back({empty_page(kAnchorPlace.page)});
  for (const auto& [id, segment] : segments) {
    set.attach(id, *segment.device, segment.blocks);
    for (const Page& page : BlockAllocator::new_bitmaps(
             files.geometry(), id, root.segment_blocks[raw(id)], segment.blocks)) {
      pages.push_back({page});
    }
  }
  // Even with no pages this flushes the segments, which makes durable their new sizes and whatever
  // a killed process left in the host's cache.
  return DuplicatedPages(set, salt_for(files.fingerprint(), ChecksumDomain::kPage)).write(pages);
}

Status Membership::add(const SegmentOptions& wanted, const Recorder& record) {
  const NoFailScope no_fail;
  const std::lock_guard lock(files_mutex_);
  Checkpointer& checkpointer = heap_.journal.checkpointer();
  const SegmentId id = wanted.id;
  const RootBlock root = checkpointer.root();
  if (root.segment_blocks[raw(id)] != 0) {
    return fail(Fault::kExists, "the store has a segment {} already", raw(id));
  }
  bool created = false;
  StoreFiles::Segment segment = TRY(files_.open_new_segment(wanted, created));
  Status ready = files_.prepare(id, segment, MemberState::kJoining);
  if (ready) ready = write_first_pages(files_, {{id, segment}}, root);
  if (ready) ready = record();
  if (!ready) {
    created ? files_.erase(std::move(segment)) : make_blank(*segment.device);
    return ready;
  }
  TRY(checkpointer.change_root([&](RootBlock& next) {
    next.segment_blocks[raw(id)] = static_cast<uint32_t>(segment.blocks);
    next.stamp_marks[raw(id)] = 0;
  }));
  TRY(heap_.journal.health().require(files_.prepare(id, segment, MemberState::kMember)));
  segments_.attach(id, *segment.device, segment.blocks);
  files_.insert(id, std::move(segment));
  heap_.blocks.add_segment(id);
  return checkpointer.stamp_segments();  // An earlier segment may have had the same id.
}

Status Membership::erase_removed(const std::function<Status(SegmentId)>& unlist) {
  const std::lock_guard lock(files_mutex_);
  for (auto& [id, segment] : files_.take_removed()) {
    TRY(unlist(id));
    files_.erase(std::move(segment));
  }
  return {};
}

Result<std::shared_lock<std::shared_mutex>> Membership::block_removals() {
  std::shared_lock lock(removal_mutex_, std::try_to_lock);
  if (!lock) return fail(Fault::kBusy, "a segment is being removed; try again after that");
  return lock;
}

Result<unsigned> Membership::scrub_labels(bool heal) {
  const std::lock_guard lock(files_mutex_);
  const unsigned bad = files_.count_bad_labels(epoch());
  if (bad != 0 && heal) TRY(segments_.flush([&] { return files_.write_labels(epoch()); }));
  return bad;
}

}  // namespace sphere
