#include "store/repair/partition_repair.h"

#include <algorithm>
#include <map>

namespace sphere {
namespace {

// The parts of an object space that entries have claimed.
class Extents {
 public:
  // Adds the entries' extents. Returns false, and adds none, if any overlaps an extent from an
  // earlier call.
  bool add_if_apart(std::span<const IndirectoryEntry> entries) {
    if (std::ranges::any_of(entries, std::bind_front(&Extents::overlaps, this))) return false;
    for (const IndirectoryEntry& entry : entries) {
      if (takes_space(entry)) ends_[entry.offset] = end_of(entry);
    }
    return true;
  }

 private:
  static bool takes_space(const IndirectoryEntry& entry) {
    return !entry.is_free() && entry.size != 0;
  }
  static uint64_t end_of(const IndirectoryEntry& entry) {
    return uint64_t{entry.offset} + entry.size;
  }
  bool overlaps(const IndirectoryEntry& entry) const {
    const auto after = ends_.lower_bound(end_of(entry));
    return takes_space(entry) && after != ends_.begin() && std::prev(after)->second > entry.offset;
  }

  std::map<uint64_t, uint64_t> ends_;  // By start.
};

class PartitionRepair {
 public:
  PartitionRepair(const Heap& heap, const RepairPages& pages, const Repair& repair, PartitionId id,
                  const PartitionLayout& layout)
      : heap_(heap), pages_(pages), repair_(repair), id_(id), layout_(layout) {}

  Result<PartitionFill> run(std::optional<PartitionFill> known) {
    const PartitionFill fill = known && layout_.holds(*known) ? *known : TRY(guess_fill());
    TRY(read(fill));
    const uint64_t before = count_objects();
    drop_unreadable(fill);
    drop_misdescribed();
    if (const uint64_t lost = before - count_objects(); lost != 0) {
      TRY(repair_.give_up(fmt::format("partition {:#x} has lost {} objects", raw(id_), lost)));
    }
    return write();
  }

 private:
  std::span<IndirectoryEntry> entries_from(uint32_t first) {
    return std::span(entries_).subspan(first,
                                       std::min<size_t>(kEntriesPerPage, entries_.size() - first));
  }
  uint64_t count_objects() const {
    return entries_.size() -
           static_cast<size_t>(std::ranges::count_if(entries_, &IndirectoryEntry::is_free));
  }

  // Infers a lost fill: every page that looks like part of the indirectory is counted as such, and
  // all other pages as object space.
  Result<PartitionFill> guess_fill() const {
    const uint32_t most = layout_.pages();
    std::array<IndirectoryEntry, kEntriesPerPage> page{};
    Extents extents;
    uint32_t count = 0;
    int64_t blanks = 0;
    const auto is_blank = [](const IndirectoryEntry& entry) { return is_zero(bytes_of(entry)); };
    while (count < most &&
           TRY(pages_.read(layout_.entry(count * kEntriesPerPage).page, mutable_bytes_of(page)))) {
      // A block device may still have stale indirectory pages from an earlier time when this
      // partition was in this block and had more entries.
      if (!extents.add_if_apart(page)) break;
      ++count;
      // One blank entry does not mark the end, because the last entry of the free list is blank
      // too.
      blanks += std::ranges::count_if(page, is_blank);
      if (is_blank(page.back()) && blanks > 1) break;
    }
    return PartitionFill{(most - count) * uint32_t{kPagePayload}, count * kEntriesPerPage, 0};
  }

  Status read(const PartitionFill& fill) {
    entries_.resize(fill.entries);
    for (uint32_t first = 0; first < entries_.size(); first += kEntriesPerPage) {
      const MutableBytes out = std::as_writable_bytes(entries_from(first));
      if (TRY(pages_.read(layout_.entry(first).page, out))) continue;
      TRY(repair_.give_up(fmt::format("partition {:#x} has lost the entries of up to {} objects",
                                      raw(id_), entries_from(first).size())));
    }
    // Read only up to the end of the last object. The pages beyond it were never written.
    uint64_t end = 0;
    for (const IndirectoryEntry& entry : entries_) {
      if (is_sound(entry, fill)) end = std::max<uint64_t>(end, entry.offset + entry.size);
    }
    space_.resize(round_up(end, kPagePayload));
    for (size_t at = 0; at < space_.size(); at += kPagePayload) {
      const MutableBytes out = MutableBytes(space_).subspan(at, kPagePayload);
      is_read_.push_back(TRY(pages_.read(layout_.object_space(at).page, out)));
    }
    return {};
  }

  // Also drops objects that overlap, because nothing tells which of them owns the bytes.
  void drop_unreadable(const PartitionFill& fill) {
    std::vector<IndirectoryEntry*> placed;
    for (IndirectoryEntry& entry : entries_) {
      if (!is_sound(entry, fill)) entry = {};
      if (entry.size != 0) placed.push_back(&entry);
    }
    std::ranges::sort(placed, {}, [](const IndirectoryEntry* entry) { return entry->offset; });
    uint32_t taken = 0;
    for (size_t i = 0; i < placed.size(); ++i) {
      const uint32_t start = placed[i]->offset;
      const uint32_t end = start + placed[i]->size;
      const bool overlaps = start < taken || (i + 1 < placed.size() && placed[i + 1]->offset < end);
      if (overlaps || !is_read_[start / kPagePayload] || !is_read_[(end - 1) / kPagePayload]) {
        *placed[i] = {};
      }
      taken = std::max(taken, end);
    }
  }

  void drop_misdescribed() {
    const auto read_mask = [&](uint32_t holder, size_t offset) -> Result<ReferenceMask> {
      return load<ReferenceMask>(space_, entries_[holder].offset + offset);
    };
    for (uint32_t index = 0; index < entries_.size(); ++index) {
      const Shape shape = entries_[index].shape();
      if (entries_[index].is_free()) continue;
      const bool lacks_descriptor =
          has_descriptor(shape.kind) &&
          (shape.info >= entries_.size() || entries_[shape.info].shape().kind != kDescriptor);
      if (lacks_descriptor || !heap_.extensions.references_in(index, shape, read_mask)) {
        entries_[index] = {};
      }
    }
  }

  // The entries are written first, so that a crash cannot leave an entry for an object whose page
  // has been replaced with zeros.
  Result<PartitionFill> write() {
    while (!entries_.empty() && entries_.back().is_free()) entries_.pop_back();
    PartitionFill fill{0, static_cast<uint32_t>(entries_.size()), 0};
    for (uint32_t index = 0; index < entries_.size(); ++index) {
      IndirectoryEntry& entry = entries_[index];
      if (entry.is_free()) entry.offset = std::exchange(fill.first_free, index + 1);
      if (!entry.is_free()) {
        fill.bytes = std::max<uint32_t>(fill.bytes, entry.offset + entry.shape().padded_size());
      }
    }
    for (uint32_t first = 0; first < entries_.size(); first += kEntriesPerPage) {
      TRY(pages_.write(layout_.entry(first).page, std::as_bytes(entries_from(first))));
    }
    for (size_t at = 0; at < fill.bytes; at += kPagePayload) {
      TRY(pages_.write(layout_.object_space(at).page,
                       Bytes(space_).subspan(at, std::min(kPagePayload, fill.bytes - at))));
    }
    return fill;
  }

  const Heap& heap_;
  const RepairPages& pages_;
  const Repair& repair_;
  const PartitionId id_;
  const PartitionLayout layout_;
  std::vector<IndirectoryEntry> entries_;
  std::vector<std::byte> space_;
  std::vector<bool> is_read_;  // For each page of `space_`.
};

}  // namespace

Result<PartitionFill> repair_partition(const Heap& heap, const RepairPages& pages,
                                       const Repair& repair, PartitionId id,
                                       const PartitionLayout& layout,
                                       std::optional<PartitionFill> fill) {
  return PartitionRepair(heap, pages, repair, id, layout).run(fill);
}

}  // namespace sphere
