// Packs thin partitions into shared basic blocks. A partition keeps its id for as long as one of
// its objects lives, so without this, one small object could keep a whole block from being freed.
//
// A partition in a shared block is a tenant. It has exactly the pages that it needed when it moved
// in. Its objects can be changed, but no object is added to it. Tenants are appended to one open
// block. Pages that a tenant has left are not used again, so readers and recovery can rely on them.
// The block is freed when its last tenant leaves.
//
// The last page of a shared block lists its tenants. That list says when the block is empty, and
// lets a repair find the tenants if their page of the partition table is lost.
//
// Not thread-safe: the caller holds the collector's lock until its history (transaction) has ended.
// Calls pass on the errors of the page cache and the log. The history must then be aborted.
#pragma once

#include "store/partition/block_allocator.h"
#include "store/partition/partition_format.h"

namespace sphere {

struct Tenant {
  Le64 partition{0};  // Zero if no tenant starts at this page.
  Le16 pages{0};

  bool operator==(const Tenant&) const = default;
};

// The payload of a shared block's last page.
struct TenantList {
  std::array<Tenant, kMaxBasicBlockSize / kSectorSize / 2> by_first_page{};

  // Returns false, and changes nothing, if `share` is out of range or overlaps another tenant's.
  bool add(const Geometry& geometry, PartitionId id, PageRange share);
  bool operator==(const TenantList&) const = default;
};
static_assert(sizeof(TenantList) == 1280);

// The number of pages that the tenants of one block can have.
constexpr uint32_t pages_for_tenants(const Geometry& geometry) {
  return geometry.pages_per_block() - 1;
}
inline bool is_within_block(const Geometry& geometry, PageRange share) {
  return uint32_t{share.first} + share.count <= pages_for_tenants(geometry);
}
constexpr PageId tenant_list_page(const Geometry& geometry, BasicBlock block) {
  return {geometry.start_of(block) + pages_for_tenants(geometry), PageType::kTenants};
}

class SharedBlocks {
 public:
  SharedBlocks(const Geometry& geometry, PageCache& cache, BlockAllocator& blocks)
      : geometry_(geometry), cache_(cache), blocks_(blocks) {}

  // The block that new tenants are appended to. It is unset when the store has just been opened,
  // and while that block's segment is being evacuated.
  std::optional<BasicBlock> open_block() const;
  // The pages that are left in the open block, or zero if there is none.
  uint32_t pages_left() const {
    return open_block() ? pages_for_tenants(geometry_) - next_page_ : 0;
  }

  // Makes a claimed block the open one, and marks it as used. admit() must follow in the same
  // history. After an abort the caller still holds the claim.
  Status open(VirtualLog& log, BasicBlock claimed);
  // Lists a partition as a tenant of the block that was last opened, and sets its place in `entry`.
  // The caller writes the pages and the entry. `pages` must not exceed what is left.
  Status admit(VirtualLog& log, PartitionId id, uint32_t pages, PartitionEntry& entry);
  // Gives up the place that `entry` names, whether it is a whole block or a share of one. Returns
  // true if that frees the block. If the history commits, the caller then holds a claim on it.
  Result<bool> leave(VirtualLog& log, PartitionId id, const PartitionEntry& entry);
  // Returns the partitions that a shared block lists.
  Result<std::vector<PartitionId>> tenants_of(BasicBlock block) const;

 private:
  Status list(VirtualLog& log, BasicBlock block, uint32_t first_page, const Tenant& tenant) const;

  const Geometry geometry_;
  PageCache& cache_;
  BlockAllocator& blocks_;
  std::optional<BasicBlock> open_;
  uint32_t next_page_ = 0;
};

}  // namespace sphere
