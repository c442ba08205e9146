#include "core/blocks/io/block_io.h"

#include "store/base/checksum.h"

namespace logstor {
namespace {

// Any sector but zero marks an entry as mapped, until write() gives the entry its own.
constexpr uint64_t kPlaceholderSector = 1;

template <class Span>
Span block_in(Span blocks, size_t index) {
  return blocks.subspan(index * kBlockSize, kBlockSize);
}

uint32_t checksum_of(BlockEncoding encoding, Bytes block) {
  using enum sphere::ChecksumKind;
  return sphere::checksum(encoding == BlockEncoding::kXxh3 ? kXxh3 : kCrc32c, block);
}

bool matches(const MapEntry& entry, Bytes block) {
  return BlockIo::can_decode(entry) &&
         checksum_of(BlockEncoding{entry.encoding.value()}, block) == entry.checksum;
}

// More than the host's cache takes to deliver so many blocks, and less than a device takes.
std::chrono::microseconds time_from_cache(size_t blocks) {
  return std::chrono::microseconds(20 + blocks);
}

}  // namespace

BlockIo::Mappings BlockIo::encode(BlockAddress first, Bytes blocks) const {
  const BlockEncoding encoding =
      features_.is_enabled(sphere::kXxh3Feature) ? BlockEncoding::kXxh3 : BlockEncoding::kCrc32c;
  Mappings mappings(blocks.size() / kBlockSize);
  for (size_t i = 0; i < mappings.size(); ++i) {
    const Bytes block = block_in(blocks, i);
    mappings[i].block = first + i;
    if (sphere::is_zero(block)) continue;
    mappings[i].entry = {kPlaceholderSector, raw(encoding), checksum_of(encoding, block)};
  }
  return mappings;
}

// One write covers each run that is consecutive both in `blocks` and in an extent.
Status BlockIo::write(std::span<Mapping> mappings, Bytes blocks, std::span<const Extent> extents) {
  size_t next = 0;
  for (const Extent& extent : extents) {
    for (uint32_t done = 0; done < extent.count;) {
      while (!mappings[next].entry.is_mapped()) ++next;
      const size_t first = next;
      const Sector sector = extent.first + done;
      while (done < extent.count && mappings[next].entry.is_mapped()) {
        mappings[next++].entry.sector_bits = raw(extent.first + done++);
      }
      TRY(regime_.write(sector, blocks.subspan(first * kBlockSize, (next - first) * kBlockSize)));
    }
    writeback_.note_written(extent.count);
  }
  return {};
}

Status BlockIo::read(BlockAddress first, std::span<const MapEntry> entries,
                     MutableBytes out) const {
  bool has_prefetched = false;
  while (!entries.empty()) {
    const auto run = take_run(entries);
    const MutableBytes part = out.first(run.size() * kBlockSize);
    if (!run.front().is_mapped()) {
      sphere::zero_bytes(part);
    } else if (entries.empty() || has_prefetched) {
      TRY(read_run(first, run, part));
    } else {
      // If one run has to wait for the device, the others probably will too. Asking for them all at
      // once lets those waits overlap.
      const auto if_cached = std::chrono::steady_clock::now() + time_from_cache(run.size());
      TRY(read_run(first, run, part));
      has_prefetched = std::chrono::steady_clock::now() > if_cached;
      if (has_prefetched) prefetch(entries);
    }
    first = first + run.size();
    out = out.subspan(part.size());
  }
  return {};
}

Status BlockIo::read_run(BlockAddress first, std::span<const MapEntry> run,
                         MutableBytes out) const {
  TRY(regime_.read(run.front().sector(), out));
  for (size_t i = 0; i < run.size(); ++i) {
    if (matches(run[i], block_in(out, i))) continue;
    return fail(Fault::kDamaged, "{}: the block at byte {} of the image fails its checksum",
                regime_.describe(run[i].sector()), offset_of(first + i));
  }
  return {};
}

std::vector<BlockIo::BadBlock> BlockIo::read_each(std::span<const MapEntry> entries,
                                                  MutableBytes out, LoneBlock lone) const {
  std::vector<BadBlock> bad;
  for (size_t index = 0; !entries.empty();) {
    const auto run = take_run(entries);
    const MutableBytes part = out.subspan(index * kBlockSize, run.size() * kBlockSize);
    const bool has_read = (run.size() > 1 || lone == LoneBlock::kReadTwice) &&
                          regime_.read(run.front().sector(), part);
    for (const MapEntry& entry : run) {
      const MutableBytes block = block_in(out, index);
      if (const Status read = has_read ? Status() : regime_.read(entry.sector(), block); !read) {
        bad.push_back({index, read.error()});
      } else if (!matches(entry, block)) {
        bad.push_back({index, std::nullopt});
      }
      ++index;
    }
  }
  return bad;
}

Status BlockIo::read_back(const MapEntry& entry, MutableBytes out) {
  TRY(regime_.drain(entry.sector()));
  TRY(regime_.read(entry.sector(), out));
  if (matches(entry, out)) return {};
  return fail(Fault::kDamaged, "{}: does not hold what was just written to it",
              regime_.describe(entry.sector()));
}

void BlockIo::prefetch(std::span<const MapEntry> entries) const {
  while (!entries.empty()) {
    const auto run = take_run(entries);
    if (run.front().is_mapped()) regime_.prefetch(run.front().sector(), run.size());
  }
}

}  // namespace logstor
