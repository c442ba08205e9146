#include "store/check/heap_check.h"

#include "store/check/count_audit.h"
#include "store/object/partition_image.h"

namespace sphere {
namespace {

class HeapCheck {
 public:
  HeapCheck(Heap& heap, Findings& findings, const Progress& progress)
      : heap_(heap), findings_(findings), pace_(progress) {}

  Result<HeapCensus> run() {
    for (const BasicBlock block : heap_.partitions.own_blocks()) own(block);
    for (const Regime regime : kObjectRegimes) {
      const Status checked = check_table(regime);
      TRY(pace_.status());
      all_read_ &= findings_.expect_derived(checked);
    }
    for (const auto& [block, tenants] : shared_) {
      findings_.expect_derived(check_tenants(block, tenants));
    }
    if (findings_.expect_derived(check_table(Regime::kZone))) {
      findings_.expect_derived(check_bitmaps());
    }
    // Skipped if a partition was unreadable: every object that it refers to would seem to have a
    // wrong count.
    const Status counted = all_read_ ? check_counts() : Status();
    TRY(pace_.status());
    findings_.expect(counted);
    return census_;
  }

 private:
  void own(BasicBlock block) {
    if (!heap_.blocks.is_allocatable(block) || !owned_.insert(block)) {
      findings_.add("basic block {:#x} is outside the store or has two owners", raw(block));
    }
  }

  void own_share(PartitionId id, const PartitionEntry& entry) {
    const BasicBlock block{entry.block.value()};
    if (!shared_.contains(block)) own(block);
    if (!holds_objects(regime_of(id)) || !shared_[block].add(heap_.geometry, id, entry.share)) {
      findings_.add("partition {:#x} has pages of a shared block that it cannot have", raw(id));
    }
  }

  Status check_tenants(BasicBlock block, const TenantList& tenants) {
    if (!heap_.blocks.is_allocatable(block)) return {};  // own() has reported it.
    const Place list{tenant_list_page(heap_.geometry, block), 0};
    if (TRY(heap_.journal.cache().read<TenantList>(list)) != tenants) {
      findings_.add("basic block {:#x} has a wrong list of tenants", raw(block));
    }
    return {};
  }

  Status check_table(Regime regime) {
    const uint32_t counted = TRY(heap_.partitions.count(regime));
    uint32_t found = 0;
    TRY(heap_.partitions.for_each(regime, [&](PartitionId id, const PartitionEntry& entry) {
      ++found;
      entry.is_tenant() ? own_share(id, entry) : own(BasicBlock{entry.block.value()});
      if (!holds_objects(regime)) return Status();
      all_read_ &= findings_.expect(check_objects(id));
      return pace_.report("checking objects", found, counted);
    }));
    if (counted != found) {
      findings_.add("regime {} has {} partitions but counts {}", raw(regime), found, counted);
    }
    return {};
  }

  Status check_bitmaps() {
    TRY(heap_.blocks.for_each_used([&](BasicBlock block) {
      if (!owned_.erase(block)) findings_.add("basic block {:#x} is leaked", raw(block));
    }));
    owned_.for_each([&](BasicBlock block) {
      findings_.add("basic block {:#x} is in use, but its bitmap calls it free", raw(block));
    });
    return {};
  }

  Status check_objects(PartitionId id) {
    const PartitionImage image = TRY(PartitionImage::read(heap_, id));
    const std::vector<bool> live = TRY(image.trace());
    check_placement(id, image);
    for (uint32_t index = 0; index < live.size(); ++index) {
      const IndirectoryEntry& entry = image.entries()[index];
      if (entry.is_free()) continue;
      ++(live[index] ? census_.objects : census_.garbage);
    }
    if (image.has_garbage(live) && image.table_entry().garbage_estimate == 0) {
      findings_.add("partition {:#x} holds garbage that the collector would never find", raw(id));
    }
    return {};
  }

  void check_placement(PartitionId id, const PartitionImage& image) {
    const std::vector<IndirectoryEntry>& entries = image.entries();
    std::vector<std::pair<uint32_t, uint32_t>> extents;
    for (const IndirectoryEntry& entry : entries) {
      if (!entry.is_free() && entry.size != 0)
        extents.emplace_back(entry.offset, entry.offset + entry.size);
    }
    std::ranges::sort(extents);
    if (std::ranges::adjacent_find(extents, [](const auto& left, const auto& right) {
          return left.second > right.first;
        }) != extents.end()) {
      findings_.add_loss("partition {:#x} has objects that overlap", raw(id));
    }
    size_t steps = 0;
    for (uint32_t next = image.table_entry().fill.first_free; next != 0;
         next = entries[next - 1].offset) {
      if (next > entries.size() || !entries[next - 1].is_free() || ++steps > entries.size()) {
        findings_.add("partition {:#x} has a broken list of vacancies", raw(id));
        break;
      }
    }
  }

  Status check_counts() {
    return audit_counts(heap_, pace_.progress(), [&](Pid pid, int64_t surplus) -> Result<bool> {
      if (heap_.objects.exists(pid).value_or(false)) {
        findings_.add("object {:#x} has a count that is off by {}", raw(pid), surplus);
      } else {
        findings_.add_loss("{}", no_such_object(pid).value().message);
      }
      return !findings_.is_full();
    });
  }

  Heap& heap_;
  Findings& findings_;
  Pace pace_;
  HeapCensus census_;
  bool all_read_ = true;
  BlockSet owned_;
  std::map<BasicBlock, TenantList> shared_;  // As the partition tables have them.
};

}  // namespace

Result<HeapCensus> check_heap(Heap& heap, Findings& findings, const Progress& progress) {
  return HeapCheck(heap, findings, progress).run();
}

}  // namespace sphere
