// Labels and root blocks. The input is a byte that says which copies get a checksum, and both
// copies.

#include "store/base/checksum.h"
#include "store/base/sector_buffer.h"
#include "store/config/options.h"
#include "store/log/log_format.h"
#include "store/segment/root_block.h"
#include "tests/fuzz/target.h"
#include "tests/support/simulated_disk.h"

namespace logstor::fuzz {
namespace {

using namespace sphere;

// A file with two copies of a header.
template <class Header>
struct Copies {
  Copies(Bytes input, std::array<uint64_t, 2> sectors, uint32_t salt) {
    MUST(device->resize(4 * kSectorSize));
    const unsigned bad_checksum = take_padded<Le8>(input);
    for (const unsigned copy : {0U, 1U}) {
      SectorBytes sector{};
      save(take_padded<Header>(input), sector);
      const bool is_good = (bad_checksum >> copy & 1U) == 0;
      write_checksum(sector, is_good ? salt : salt + 1);
      if (is_good) checksummed.push_back(load<Header>(sector));
      MUST(device->write(sectors[copy] * kSectorSize, sector));
    }
  }

  bool has(const Header& header) const {
    return std::ranges::any_of(checksummed, [&](const Header& each) {
      return std::ranges::equal(bytes_of(each), bytes_of(header));
    });
  }

  SimulatedDisk disk{1};
  std::unique_ptr<Device> device = MUST(disk.open("file", Access::kCreate, Caching::kCached));
  std::vector<Header> checksummed;
};

template <class Header>
std::string sample_of(const Header& first, const Header& second) {
  return '\0' + text_of(bytes_of(first)) + text_of(bytes_of(second));
}

// The newest good copy counts, and writing it back heals the other.
void run_label(Bytes input) {
  Copies<Label> copies(input, {kLabelSector, kSecondLabelSector}, 0);
  std::erase_if(copies.checksummed, [](const Label& each) {
    return each.magic != kSegmentMagic && each.magic != kLogMagic;
  });
  const std::optional<Label> label = MUST(read_label(*copies.device));
  PROPERTY(label.has_value() != copies.checksummed.empty());
  if (!label) return;
  PROPERTY(copies.has(*label));
  for (const Label& each : copies.checksummed) PROPERTY(each.epoch <= label->epoch);
  PROPERTY(count_bad_labels(*copies.device, *label) <= 1);

  MUST(write_label(*copies.device, *label));
  PROPERTY(count_bad_labels(*copies.device, *label) == 0);
  PROPERTY(copies.has(MUST(read_label(*copies.device)).value()));
}

Samples label_samples() {
  const Label segment{0, kSegmentMagic, kFormatVersion, {}, 3, 8, 0};
  const Label log{0, kLogMagic, kFormatVersion, {}, 0, 9, 0};
  return {sample_of(segment, segment), sample_of(segment, log)};
}

// A root that is accepted is the newest, has numbers that are safe to compute with, and can be
// followed by another. A refusal is plain text.
void run_root(Bytes input) {
  const Fingerprint fingerprint{};
  const Copies<RootBlock> copies(input, {kFirstRootSector, kFirstRootSector + 1},
                                 salt_for(fingerprint, ChecksumDomain::kRoot));
  Result<RootSlots> slots = RootSlots::read(*copies.device, fingerprint);
  if (!slots) {
    PROPERTY(slots.failed_with(Fault::kDamaged) || slots.failed_with(Fault::kUnsupported));
    PROPERTY(
        std::ranges::all_of(slots.error().message, [](char c) { return c >= ' ' && c <= '~'; }));
    return;
  }
  RootBlock root = slots->current();
  PROPERTY(copies.has(root) && (root.required_features & ~feature_mask(kFeatures)) == 0);
  for (const RootBlock& each : copies.checksummed) PROPERTY(each.generation <= root.generation);
  PROPERTY(Geometry::allows(root.basic_block_size));
  PROPERTY(root.log_blocks != 0 && root.log_blocks <= kMaxLogSize / kSectorSize);
  PROPERTY(root.scan_from >= raw(kFirstLsn) && root.scan_from <= root.redo_from);
  PROPERTY(root.redo_from <= root.log_reaches && root.log_reaches <= INT64_MAX);
  PROPERTY(root.epoch <= INT64_MAX);

  MUST(slots->publish(root));
  PROPERTY(slots->current().generation > root.generation && slots->count_bad_slots() == 0);
}

Samples root_samples() {
  RootBlock root{};
  root.generation = 6;
  root.epoch = root.scan_epoch = 2;
  root.basic_block_size = kMinBasicBlockSize;
  root.log_blocks = kMinLogSize / kSectorSize;
  root.scan_from = root.redo_from = root.log_reaches = raw(log_block_start(9));
  root.segment_blocks[0] = 100;
  RootBlock newer = root;
  newer.generation = 7;
  newer.required_features = 1;
  newer.feature_names[0] = {'z', 's', 't', 'd'};
  // Cut short, so that most mutations fall among the fields and not in the tables.
  const size_t fields = 1 + offsetof(RootBlock, segment_blocks) + 2 * sizeof(Le32);
  return {sample_of(root, root), sample_of(root, newer), sample_of(root, {}).substr(0, fields)};
}

}  // namespace

const Target kLabelTarget{"label", run_label, label_samples};
const Target kRootTarget{"root", run_root, root_samples};

}  // namespace logstor::fuzz
