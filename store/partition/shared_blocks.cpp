#include "store/partition/shared_blocks.h"

namespace sphere {

bool TenantList::add(const Geometry& geometry, PartitionId id, PageRange share) {
  if (share.count == 0 || !is_within_block(geometry, share)) return false;
  for (uint32_t page = 0; page < uint32_t{share.first} + share.count; ++page) {
    const Tenant& other = by_first_page[page];
    if (other.partition != 0 && page + other.pages > share.first) return false;
  }
  by_first_page[share.first] = {raw(id), share.count};
  return true;
}

std::optional<BasicBlock> SharedBlocks::open_block() const {
  return open_ && !blocks_.is_draining(*open_) ? open_ : std::nullopt;
}

Status SharedBlocks::open(VirtualLog& log, BasicBlock claimed) {
  log.at_end([this](bool committed) {
    if (!committed) open_.reset();
  });
  open_ = claimed;
  next_page_ = 0;
  TRY(log.format(tenant_list_page(geometry_, claimed)));
  return blocks_.mark_used(log, claimed);
}

Status SharedBlocks::admit(VirtualLog& log, PartitionId id, uint32_t pages, PartitionEntry& entry) {
  const PageRange share{static_cast<uint16_t>(next_page_), static_cast<uint16_t>(pages)};
  INVARIANT(open_ && pages != 0 && is_within_block(geometry_, share));
  next_page_ += pages;  // An abort does not give the pages back.
  entry.block = raw(*open_);
  entry.share = share;
  return list(log, *open_, share.first, {raw(id), share.count});
}

Result<bool> SharedBlocks::leave(VirtualLog& log, PartitionId id, const PartitionEntry& entry) {
  const BasicBlock block{entry.block.value()};
  if (entry.is_tenant()) {
    auto tenants = TRY(cache_.read<TenantList>({tenant_list_page(geometry_, block), 0}));
    if (!is_within_block(geometry_, entry.share) ||
        std::exchange(tenants.by_first_page[entry.share.first], {}) !=
            Tenant{raw(id), entry.share.count}) {
      return fail(Fault::kDamaged, "partition {:#x} is not listed in its shared block", raw(id));
    }
    TRY(list(log, block, entry.share.first, {}));
    if (tenants != TenantList{}) return false;
    if (open_ == block) open_.reset();
  }
  TRY(blocks_.mark_free(log, block));
  return true;
}

Result<std::vector<PartitionId>> SharedBlocks::tenants_of(BasicBlock block) const {
  const auto tenants = TRY(cache_.read<TenantList>({tenant_list_page(geometry_, block), 0}));
  std::vector<PartitionId> ids;
  for (const Tenant& tenant : tenants.by_first_page) {
    if (tenant.partition != 0) ids.push_back(static_cast<PartitionId>(tenant.partition.value()));
  }
  return ids;
}

Status SharedBlocks::list(VirtualLog& log, BasicBlock block, uint32_t first_page,
                          const Tenant& tenant) const {
  return log.write({tenant_list_page(geometry_, block), first_page * sizeof(Tenant)},
                   bytes_of(tenant));
}

}  // namespace sphere
