#include "store/repair/layout_repair.h"

#include "store/repair/partition_repair.h"

namespace sphere {
namespace {

class LayoutRepair {
 public:
  LayoutRepair(const Heap& heap, DuplicatedPages& page_copies, const RepairPages& pages,
               const Repair& repair)
      : heap_(heap),
        geometry_(heap.geometry),
        page_copies_(page_copies),
        pages_(pages),
        repair_(repair) {}

  // An interrupted run can be repeated: each step reads only structures that the earlier run either
  // left untouched or finished.
  Status run() {
    has_anchor_ = TRY(read_or_note(kAnchorPlace.page, mutable_bytes_of(anchor_), "the anchor"));
    TRY(read_bitmaps());
    if (!TRY(read_directory())) TRY(search_for_tables());
    TRY(measure_tables());
    TRY(for_each_table_page(&LayoutRepair::take_blocks));
    if (!unsure_.empty()) TRY(search_for_partitions());
    for (TableSize& size : anchor_.tables) size.partitions = 0;
    TRY(for_each_table_page(&LayoutRepair::rewrite_table_page));
    TRY(write_tenant_lists());
    TRY(write_directory());
    TRY(write_anchor());
    return write_bitmaps();
  }

 private:
  struct Found {
    BasicBlock block{};
    PageRange share{};
    uint64_t lsn = 0;
  };
  // Keyed by the owner in the page's header: the page's partition, or for a table page the first
  // partition in it.
  using Findings = std::map<PartitionId, Found>;

  Result<bool> read_or_note(PageId id, MutableBytes out, std::string_view what) const {
    if (TRY(pages_.read(id, out))) return true;
    repair_.on_note(
        fmt::format("{}: rebuilding {}", page_copies_.segments().describe(id.sector), what));
    return false;
  }

  bool take(BasicBlock block) { return heap_.blocks.is_allocatable(block) && taken_.insert(block); }

  // Takes a whole block for a partition, or some pages of a shared block.
  bool take(PartitionId id, BasicBlock block, PageRange share) {
    if (share.count == 0) return share.first == 0 && take(block);
    if (!is_within_block(geometry_, share) || (!shared_.contains(block) && !take(block)))
      return false;
    return shared_[block].add(geometry_, id, share);
  }

  Status read_bitmaps() {
    for (const BasicBlock group : heap_.blocks.groups()) {
      Bitmap bitmap{};
      const bool known =
          TRY(read_or_note(bitmap_page(geometry_, group), mutable_bytes_of(bitmap), "a bitmap"));
      for (uint64_t index = 1; index < kBlocksPerGroup; ++index) {
        if (!known || is_set(bitmap, index)) to_search_.insert(BasicBlock{raw(group) + index});
      }
    }
    return {};
  }

  // Returns false if the directory is lost or invalid. If the anchor, and so the directory's
  // length, is lost, the directory ends at its first zero entry.
  Result<bool> read_directory() {
    const uint32_t most = most_directory_entries(geometry_);
    std::array<DirectoryEntry, kDirectoryEntriesPerPage> page{};
    for (uint32_t index = 0; index < most && (!has_anchor_ || index < anchor_.directory_entries);
         ++index) {
      const PageId id = directory_page(index / kDirectoryEntriesPerPage);
      if (index % page.size() == 0 &&
          !TRY(read_or_note(id, mutable_bytes_of(page), "the directory")))
        return false;
      const DirectoryEntry& entry = page[index % page.size()];
      if (entry.block == 0 && !has_anchor_) break;
      if (entry.regime >= kMaxRegimes || !take(BasicBlock{entry.block.value()})) return false;
      tables_[entry.regime].emplace_back(BasicBlock{entry.block.value()});
    }
    return true;
  }

  // Bypasses the cache, which would "heal" what looks like a page with one bad copy, in a block
  // that may hold data by now. Returns nothing if the sector holds no page.
  Result<std::optional<Page>> read_uncached(Sector sector) const {
    Page page;
    const auto read = page_copies_.read(sector, page);
    if (read.failed_with(Fault::kIo)) TRY(repair_.give_up(read.error().message));
    return read ? std::optional(page) : std::nullopt;
  }

  // Visits page `slot` of each block that may be in use, and may hold something of unknown place.
  Status search(uint32_t slot, const std::function<Status(BasicBlock, const Page&)>& visit) const {
    uint64_t done = 0;
    const std::vector<BasicBlock> groups = heap_.blocks.groups();
    for (const BasicBlock group : groups) {
      for (uint64_t index = 1; index < kBlocksPerGroup; ++index) {
        const BasicBlock block{raw(group) + index};
        if (!heap_.blocks.is_allocatable(block)) break;
        if (!shared_.contains(block) && (!to_search_.contains(block) || taken_.contains(block))) {
          continue;
        }
        TRY(report(repair_.progress, "searching for partitions", done + index,
                   groups.size() * kBlocksPerGroup));
        const std::optional<Page> page = TRY(read_uncached(geometry_.start_of(block) + slot));
        if (page) TRY(visit(block, *page));
      }
      done += kBlocksPerGroup;
    }
    return {};
  }

  // Keeps the newest page of each owner. An older one is a stale copy from before its owner moved.
  static void note(Findings& findings, const Page& page, BasicBlock block, PageRange share = {}) {
    const Found found{block, share, page.header.lsn};
    Found& newest =
        findings.try_emplace(PartitionId{page.header.owner.value()}, found).first->second;
    if (found.lsn > newest.lsn) newest = found;
  }

  Status search_for_tables() {
    tables_ = {};
    taken_ = {};
    const uint32_t per_block = geometry_.pages_per_block() * kPartitionsPerPage;
    uint32_t left = most_directory_entries(geometry_);
    Findings findings;
    TRY(search(0, [&](BasicBlock block, const Page& page) {
      if (page.header.type == raw(PageType::kPartitionTable)) note(findings, page, block);
      return Status();
    }));
    for (const auto& [first, found] : findings) {
      if (raw(first) >> 32 >= kMaxRegimes || left == 0) continue;
      std::vector<BasicBlock>& table = tables_[raw(regime_of(first))];
      if (ordinal_of(first) != table.size() * per_block || !take(found.block)) continue;
      table.push_back(found.block);
      --left;
    }
    return {};
  }

  PageId page_of(Regime regime, uint32_t page) const {
    return table_page(geometry_, regime, page,
                      tables_[raw(regime)][page / geometry_.pages_per_block()]);
  }

  Status measure_tables() {
    const uint32_t per_block = geometry_.pages_per_block();
    for (uint8_t regime = 0; regime < kMaxRegimes; ++regime) {
      Le32& pages = anchor_.tables[regime].pages;
      const auto blocks = static_cast<uint32_t>(tables_[regime].size());
      if (divide_up(pages, per_block) == blocks) continue;
      pages = blocks == 0 ? 0 : (blocks - 1) * per_block + 1;
      while (pages % per_block != 0 && TRY(pages_.read(page_of(Regime{regime}, pages), {})))
        ++pages;
    }
    return {};
  }

  // Visits the tables of object regimes first, so that a block listed both as a partition of
  // objects and as a zone goes to the objects.
  Status for_each_table_page(Status (LayoutRepair::*visit)(Regime, uint32_t)) {
    for (const bool of_objects : {true, false}) {
      for (uint8_t number = 0; number < kMaxRegimes; ++number) {
        const Regime regime{number};
        const uint32_t pages =
            holds_objects(regime) == of_objects ? anchor_.tables[number].pages.value() : 0;
        for (uint32_t page = 0; page < pages; ++page) {
          TRY(report(repair_.progress, "repairing partitions", page, pages));
          TRY((this->*visit)(regime, page));
        }
      }
    }
    return {};
  }

  Status take_blocks(Regime regime, uint32_t number) {
    TablePage page{};
    const bool known =
        TRY(read_or_note(page_of(regime, number), mutable_bytes_of(page), "a partition table"));
    for (uint32_t slot = 0; slot < kPartitionsPerPage; ++slot) {
      const PartitionId id = partition_at(regime, number * kPartitionsPerPage + slot);
      const BasicBlock block{page[slot].block.value()};
      if (!holds_objects(regime)) {
        if (heap_.blocks.is_allocatable(block)) to_search_.erase(block);
      } else if (!known || (page[slot].block != 0 && !take(id, block, page[slot].share))) {
        unsure_.try_emplace(id);
      }
    }
    return {};
  }

  Status search_for_partitions() {
    Findings findings;
    // The last page of a block is a partition's first page of indirectory, or a list of tenants.
    TRY(search(geometry_.pages_per_block() - 1, [&](BasicBlock block, const Page& page) {
      if (page.header.type == raw(PageType::kIndirectory)) note(findings, page, block);
      if (page.header.type != raw(PageType::kTenants)) return Status();
      return find_tenants(block, load<TenantList>(page.payload), findings);
    }));
    for (const auto& [id, found] : findings) {
      if (unsure_.contains(id) && take(id, found.block, found.share)) unsure_[id] = found;
    }
    return {};
  }

  Status find_tenants(BasicBlock block, const TenantList& tenants, Findings& findings) const {
    for (uint32_t first = 0; first < pages_for_tenants(geometry_); ++first) {
      const Tenant& tenant = tenants.by_first_page[first];
      const PageRange share{static_cast<uint16_t>(first), tenant.pages};
      if (share.count == 0 || !is_within_block(geometry_, share)) continue;
      const PartitionLayout layout(geometry_, PartitionId{tenant.partition.value()}, block, share);
      const std::optional<Page> page = TRY(read_uncached(layout.entry(0).page.sector));
      if (page && layout.entry(0).page.matches(page->header)) note(findings, *page, block, share);
    }
    return {};
  }

  Status rewrite_table_page(Regime regime, uint32_t number) {
    TablePage page{};
    const bool known =
        !holds_objects(regime) || TRY(pages_.read(page_of(regime, number), mutable_bytes_of(page)));
    for (uint32_t slot = 0; slot < kPartitionsPerPage; ++slot) {
      const PartitionId id = partition_at(regime, number * kPartitionsPerPage + slot);
      const auto unsure = unsure_.find(id);
      const bool sure = unsure == unsure_.end();
      if (sure && !known) return fail(Fault::kIo, "a partition table has become unreadable");
      const BasicBlock block = sure ? BasicBlock{page[slot].block.value()} : unsure->second.block;
      const PageRange share = sure ? page[slot].share : unsure->second.share;
      const std::optional fill = sure ? std::optional(page[slot].fill) : std::nullopt;
      page[slot] = {};
      if (block == BasicBlock{}) continue;
      const PartitionLayout layout(geometry_, id, block, share);
      page[slot] = {raw(block), TRY(repair_partition(heap_, pages_, repair_, id, layout, fill)), 1,
                    share};
      anchor_.tables[raw(regime)].partitions += 1;
    }
    return pages_.write(page_of(regime, number), bytes_of(page));
  }

  Status write_tenant_lists() const {
    for (const auto& [block, tenants] : shared_) {
      TRY(pages_.write(tenant_list_page(geometry_, block), bytes_of(tenants)));
    }
    return {};
  }

  // If the entries change order, a crash halfway leaves a block listed twice. The next repair
  // notices that, and searches for the tables.
  Status write_directory() {
    std::vector<DirectoryEntry> entries;
    for (uint16_t regime = 0; regime < kMaxRegimes; ++regime) {
      for (const BasicBlock block : tables_[regime]) entries.push_back({raw(block), regime});
    }
    anchor_.directory_entries = static_cast<uint32_t>(entries.size());
    for (uint32_t first = 0; first < entries.size(); first += kDirectoryEntriesPerPage) {
      const size_t count = std::min<size_t>(kDirectoryEntriesPerPage, entries.size() - first);
      TRY(pages_.write(directory_page(first / kDirectoryEntriesPerPage),
                       std::as_bytes(std::span(entries).subspan(first, count))));
    }
    return {};
  }

  Status write_anchor() const {
    std::array<std::byte, kPagePayload> payload{};  // The page also holds the names of kinds.
    TRY(pages_.read(kAnchorPlace.page, payload));
    save(anchor_, payload);
    return pages_.write(kAnchorPlace.page, payload);
  }

  Status write_bitmaps() {
    for (const BasicBlock group : heap_.blocks.groups()) {
      taken_.insert(group);
      TRY(pages_.write(bitmap_page(geometry_, group), bytes_of(taken_.bitmap_of(group))));
    }
    return {};
  }

  const Heap& heap_;
  const Geometry& geometry_;
  DuplicatedPages& page_copies_;
  const RepairPages& pages_;
  const Repair& repair_;

  bool has_anchor_ = false;
  Anchor anchor_{};
  std::array<std::vector<BasicBlock>, kMaxRegimes> tables_;
  BlockSet to_search_;  // Blocks that may be in use, and are not known to be zones.
  BlockSet taken_;      // Blocks that belong to a table or to a partition of objects.
  // The partitions whose entries are lost or wrong, with the place where each was found, if any.
  std::map<PartitionId, Found> unsure_;
  std::map<BasicBlock, TenantList> shared_;  // The blocks in `taken_` that tenants share.
};

}  // namespace

Status repair_layout(const Heap& heap, DuplicatedPages& page_copies, const RepairPages& pages,
                     const Repair& repair) {
  return LayoutRepair(heap, page_copies, pages, repair).run();
}

}  // namespace sphere
