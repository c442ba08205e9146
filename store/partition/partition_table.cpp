#include "store/partition/partition_table.h"

namespace sphere {
namespace {

constexpr Place kDirectoryCount = kAnchorPlace + offsetof(Anchor, directory_entries);

Place size_place(Regime regime) {
  return kAnchorPlace + offsetof(Anchor, tables) + raw(regime) * sizeof(TableSize);
}
Place count_place(Regime regime) { return size_place(regime) + offsetof(TableSize, partitions); }

Failure no_such_partition(PartitionId id) {
  return fail(Fault::kDamaged, "partition {:#x} is named, but does not exist", raw(id));
}

}  // namespace

uint64_t PartitionTable::change_cost(const Journal& journal) {
  // Three updates (the entry, the partition count and the bitmap), and about twice as many again
  // for growing the table.
  return 10 * journal.update_cost(sizeof(PartitionEntry));
}

Status PartitionTable::load() {
  const auto anchor = TRY(cache_.read<Anchor>(kAnchorPlace));
  const auto damaged = [] { return fail(Fault::kDamaged, "the partition table is malformed"); };
  for (uint32_t index = 0; index < anchor.directory_entries; ++index) {
    const auto entry = TRY(cache_.read<DirectoryEntry>(TRY(directory_place(index))));
    const BasicBlock block{entry.block.value()};
    if (entry.regime >= kMaxRegimes || !blocks_.is_allocatable(block)) return damaged();
    tables_[entry.regime].blocks.push_back(block);
  }
  for (size_t regime = 0; regime < kMaxRegimes; ++regime) {
    Table& table = tables_[regime];
    table.pages = anchor.tables[regime].pages;
    const uint64_t slots = uint64_t{table.pages} * kPartitionsPerPage;
    if (divide_up(table.pages, geometry_.pages_per_block()) != table.blocks.size() ||
        anchor.tables[regime].partitions >
            std::min(slots, blocks_.total() * geometry_.pages_per_block())) {
      return damaged();
    }
    table.free_entries = slots - anchor.tables[regime].partitions;
    table.search_from = table.pages == 0 ? 0 : table.pages - 1;
  }
  return {};
}

Result<PartitionEntry> PartitionTable::read(PartitionId id) const {
  const auto entry = TRY(read_at<PartitionEntry>(id));
  if (!blocks_.is_allocatable(BasicBlock{entry.block.value()})) return no_such_partition(id);
  return entry;
}

Result<bool> PartitionTable::exists(PartitionId id) const {
  return TRY(read_at<PartitionEntry>(id)).block != 0;
}

Result<Place> PartitionTable::place_of(PartitionId id) const {
  const std::shared_lock lock(layout_mutex_);
  return find_place(id);
}

Result<Place> PartitionTable::find_place(PartitionId id) const {
  const uint32_t page = ordinal_of(id) / kPartitionsPerPage;
  if (raw(id) >> 32 >= kMaxRegimes) return no_such_partition(id);
  const Table& table = tables_[raw(regime_of(id))];
  if (page >= table.pages) return no_such_partition(id);
  const BasicBlock block = table.blocks[page / geometry_.pages_per_block()];
  return Place{table_page(geometry_, regime_of(id), page, block),
               ordinal_of(id) % kPartitionsPerPage * sizeof(PartitionEntry)};
}

Status PartitionTable::for_each(Regime regime, const Visitor& visit) const {
  // The anchor's page count is not used here, because it rises before place_of() knows the new
  // page.
  std::shared_lock lock(layout_mutex_);
  const uint32_t pages = tables_[raw(regime)].pages;
  lock.unlock();
  for (uint32_t first = 0; first < pages * kPartitionsPerPage; first += kPartitionsPerPage) {
    const auto page = TRY(read_at<TablePage>(partition_at(regime, first)));
    for (uint32_t slot = 0; slot < kPartitionsPerPage; ++slot) {
      if (page[slot].block != 0) TRY(visit(partition_at(regime, first + slot), page[slot]));
    }
  }
  return {};
}

Result<uint32_t> PartitionTable::count(Regime regime) const {
  return TRY(cache_.read<Le32>(count_place(regime))).value();
}

std::vector<BasicBlock> PartitionTable::own_blocks() const {
  const std::shared_lock lock(layout_mutex_);
  std::vector<BasicBlock> blocks;
  for (const Table& table : tables_) {
    blocks.insert(blocks.end(), table.blocks.begin(), table.blocks.end());
  }
  return blocks;
}

std::vector<PageId> PartitionTable::own_pages() const {
  const std::shared_lock lock(layout_mutex_);
  std::vector<PageId> pages{kAnchorPlace.page};
  uint64_t blocks = 0;
  for (uint8_t regime = 0; regime < kMaxRegimes; ++regime) {
    const Table& table = tables_[regime];
    blocks += table.blocks.size();
    for (uint32_t page = 0; page < table.pages; ++page) {
      pages.push_back(table_page(geometry_, Regime{regime}, page,
                                 table.blocks[page / geometry_.pages_per_block()]));
    }
  }
  for (uint32_t page = 0; page < divide_up(blocks, kDirectoryEntriesPerPage); ++page) {
    pages.push_back(directory_page(page));
  }
  return pages;
}

Result<PartitionId> PartitionTable::create(VirtualLog& log, Regime regime, BasicBlock block) {
  const PartitionId id = TRY(take_id(log, regime));
  log.at_end([this, id](bool committed) { return_id(id, !committed); });
  TRY(fill_entry(log, id, block));
  TRY(blocks_.mark_used(log, block));
  return id;
}

Result<PartitionId> PartitionTable::create_permanently(VirtualLog& log, Regime regime,
                                                       BasicBlock block) {
  const PartitionId id = TRY(take_id(log, regime));
  const Status created = log.permanently([&]() -> Status {
    TRY(fill_entry(log, id, block));
    return blocks_.mark_used_permanently(log, block);
  });
  return_id(id, !created);
  TRY(created);
  return id;
}

Status PartitionTable::remove(VirtualLog& log, PartitionId id) {
  const BasicBlock block{TRY(read(id)).block.value()};
  TRY(remove_entry(log, id));
  return blocks_.mark_free(log, block);
}

Status PartitionTable::remove_entry(VirtualLog& log, PartitionId id) {
  {
    const std::lock_guard lock(mutex_);
    in_flux_.insert(id);
  }
  log.at_end([this, id](bool committed) { return_id(id, committed); });
  TRY(log.write(TRY(place_of(id)), bytes_of(PartitionEntry{})));
  return log.add(count_place(regime_of(id)), 0U - 1);
}

Result<PartitionId> PartitionTable::reserve_id(Journal& journal, Regime regime) {
  const std::unique_ptr<VirtualLog> log = TRY(VirtualLog::begin(journal, change_cost(journal)));
  const PartitionId id = TRY(take_id(*log, regime));
  if (const Status grown = log->commit(); !grown) {
    release_id(id);
    return Failure(grown.error());
  }
  return id;
}

Status PartitionTable::install(VirtualLog& log, PartitionId id, const PartitionEntry& entry) {
  log.at_end([this, id](bool committed) {
    if (committed) return_id(id, false);
  });
  TRY(log.write(TRY(place_of(id)), bytes_of(entry)));
  TRY(log.add(count_place(regime_of(id)), 1));
  return blocks_.mark_used(log, BasicBlock{entry.block.value()});
}

Status PartitionTable::move_block(VirtualLog& log, BasicBlock from, BasicBlock to) {
  const std::lock_guard lock(mutex_);
  const Place listing = TRY(directory_place_of(from));
  const auto regime = static_cast<Regime>(TRY(cache_.read<DirectoryEntry>(listing)).regime.value());
  Table& table = tables_[raw(regime) % kMaxRegimes];
  const auto block = std::ranges::find(table.blocks, from);
  if (block == table.blocks.end()) return fail(Fault::kDamaged, "the directory has changed");

  const auto first =
      static_cast<uint32_t>(block - table.blocks.begin()) * geometry_.pages_per_block();
  const uint32_t end = std::min(table.pages, first + geometry_.pages_per_block());
  for (uint32_t page = first; page < end; ++page) {
    const auto entries =
        TRY(cache_.read<TablePage>({table_page(geometry_, regime, page, from), 0}));
    TRY(log.format(table_page(geometry_, regime, page, to), bytes_of(entries)));
  }
  // Write the new pages first, so that the on-disk directory points to a valid table even if the
  // log is lost.
  TRY(cache_.write_back());
  TRY(log.write(listing, bytes_of(DirectoryEntry{raw(to), raw(regime)})));
  TRY(blocks_.mark_used(log, to));
  TRY(blocks_.mark_free(log, from));
  TRY(log.commit());
  const std::lock_guard layout(layout_mutex_);
  *block = to;
  return {};
}

Result<Place> PartitionTable::directory_place_of(BasicBlock block) const {
  const uint32_t count = TRY(cache_.read<Le32>(kDirectoryCount));
  for (uint32_t index = 0; index < count; ++index) {
    const Place place = TRY(directory_place(index));
    if (TRY(cache_.read<DirectoryEntry>(place)).block.value() == raw(block)) return place;
  }
  return fail(Fault::kDamaged, "the directory lacks a block of the partition table");
}

Status PartitionTable::replace_standby() {
  const std::lock_guard lock(mutex_);
  return standby_ ? blocks_.replace_draining(*standby_) : Status();
}

Status PartitionTable::keep_standby() {
  const std::lock_guard lock(mutex_);
  if (!standby_) standby_ = TRY(blocks_.claim(AllocationPriority::kInternal));
  return {};
}

void PartitionTable::release_standby() {
  const std::lock_guard lock(mutex_);
  if (standby_) blocks_.unclaim(*std::exchange(standby_, std::nullopt));
}

Status PartitionTable::fill_entry(VirtualLog& log, PartitionId id, BasicBlock block) const {
  TRY(log.write(TRY(place_of(id)), bytes_of(Le64{raw(block)})));
  return log.add(count_place(regime_of(id)), 1);
}

Result<PartitionId> PartitionTable::take_id(VirtualLog& log, Regime regime) {
  const std::lock_guard lock(mutex_);
  Table& table = tables_[raw(regime)];
  if (table.free_entries == 0) TRY(grow(log, regime));
  for (uint32_t step = 0; step < table.pages; ++step) {
    const uint32_t first = table.search_from * kPartitionsPerPage;
    const auto page = TRY(read_at<TablePage>(partition_at(regime, first)));
    for (uint32_t slot = 0; slot < kPartitionsPerPage; ++slot) {
      const PartitionId id = partition_at(regime, first + slot);
      if (page[slot].block != 0 || !in_flux_.insert(id).second) continue;
      --table.free_entries;
      return id;
    }
    table.search_from = (table.search_from + 1) % table.pages;
  }
  return fail(Fault::kDamaged, "the partition table disagrees with its count");
}

void PartitionTable::return_id(PartitionId id, bool is_free) {
  const std::lock_guard lock(mutex_);
  in_flux_.erase(id);
  if (is_free) ++tables_[raw(regime_of(id))].free_entries;
}

Status PartitionTable::grow(VirtualLog& log, Regime regime) {
  Table& table = tables_[raw(regime)];
  const uint32_t slot = table.pages % geometry_.pages_per_block();
  if (slot == 0) TRY(directory_place(TRY(cache_.read<Le32>(kDirectoryCount))));
  if (slot == 0 && !standby_) standby_ = TRY(blocks_.claim(AllocationPriority::kInternal));
  const BasicBlock block = slot == 0 ? *standby_ : table.blocks.back();
  TRY(log.permanently([&]() -> Status {
    if (slot == 0) {
      standby_.reset();
      TRY(add_block(log, regime, block));
    }
    TRY(log.format(table_page(geometry_, regime, table.pages, block)));
    return log.add(size_place(regime) + offsetof(TableSize, pages), 1);
  }));

  const std::lock_guard lock(layout_mutex_);
  if (slot == 0) table.blocks.push_back(block);
  table.search_from = table.pages++;
  table.free_entries += kPartitionsPerPage;
  return {};
}

Status PartitionTable::add_block(VirtualLog& log, Regime regime, BasicBlock block) {
  const Place place = TRY(directory_place(TRY(cache_.read<Le32>(kDirectoryCount))));
  if (place.offset == 0) TRY(log.format(place.page));
  TRY(log.write(place, bytes_of(DirectoryEntry{raw(block), raw(regime)})));
  TRY(log.add(kDirectoryCount, 1));
  return blocks_.mark_used_permanently(log, block);
}

Result<Place> PartitionTable::directory_place(uint32_t index) const {
  if (index >= most_directory_entries(geometry_)) {
    return fail(Fault::kTooLarge, "the store has as many partitions as its format allows");
  }
  return Place{directory_page(index / kDirectoryEntriesPerPage),
               index % kDirectoryEntriesPerPage * sizeof(DirectoryEntry)};
}

}  // namespace sphere
