#include "tests/core/simulation/expectations.h"

namespace logstor::test::simulation {
namespace {

using Excuse = std::function<void(const Error&)>;

// A block that cannot be read has no bytes.
ModelImage read_blocks(const File& file, uint64_t size, const Excuse& excuse) {
  ModelImage found{size, {}};
  uint64_t end = 0;
  while (const std::optional<uint64_t> start = MUST(file.seek_data(end))) {
    end = MUST(file.seek_hole(*start)).value();
    for (uint64_t offset = *start; offset < end; offset += kBlockSize) {
      std::string block = zeros(kBlockSize);
      if (const Result<size_t> read = file.read(offset, as_mutable_bytes(block)); !read) {
        excuse(read.error());
        found.blocks[offset] = {};
      } else if (!sphere::is_zero(as_bytes(block))) {
        found.blocks[offset] = {std::make_shared<const std::string>(std::move(block))};
      }
    }
  }
  return found;
}

// A block that cannot be read matches any data.
bool matches(const ModelImage& found, const ModelImage& expected) {
  return found.size == expected.size &&
         std::ranges::equal(found.blocks, expected.blocks, [](const auto& one, const auto& other) {
           return one.first == other.first && (!one.second.bytes || one.second == other.second);
         });
}

void read_directory(Namespaces& names, InodeId directory, const std::string& prefix,
                    const Excuse& excuse, std::map<std::string, ModelImage>& all) {
  std::vector<Inode> inodes;
  MUST(names.list(directory, 0, [&](const Entry& entry) {
    inodes.push_back(entry.inode);
    return true;
  }));
  for (const Inode& inode : inodes) {
    ModelImage& data = all[prefix + inode.name];
    if (inode.is_directory()) {
      read_directory(names, inode.id, inode.name + '/', excuse, all);
    } else {
      data = read_blocks(*MUST(names.open(inode.id)), inode.size, excuse);
    }
  }
}

Files recover_files(Runtime& runtime, const Timeline<Files>& files, const Excuse& excuse) {
  std::map<std::string, ModelImage> found;
  read_directory(runtime.namespaces(), kObjectsDirectory, "", excuse, found);
  const auto is_same = [](const auto& one, const auto& other) {
    return one.first == other.first && matches(one.second, *other.second.data);
  };
  for (const auto& state : files.since(files.durable())) {
    if (std::ranges::equal(found, *state, is_same)) return *state;
  }
  throw std::runtime_error("the namespaces are as they never were since their last flush");
}

std::vector<SharedImage> matching(const File& file, uint64_t size, std::vector<SharedImage> images,
                                  const Excuse& excuse) {
  const ModelImage found = read_blocks(file, size, excuse);
  std::erase_if(images, [&](const SharedImage& image) { return !matches(found, *image); });
  return images;
}

}  // namespace

void Expectations::recover(Runtime& runtime, const Excuse& excuse) {
  size_t first = disk.durable();
  size_t limit = SIZE_MAX;
  std::map<uint32_t, ExpectedSnapshot> kept;
  for (const auto& [number, expected] : snapshots) {
    const auto image = runtime.snapshots().open(VersionId{number});
    if (image.failed_with(Fault::kNotFound)) {
      require(expected.is_in_doubt, "a finished snapshot has gone");
      limit = std::min(limit, expected.moment_limit);
      continue;
    }
    require(image.has_value(), image ? "" : image.error().message);
    kept[number] = {matching(**image, (*image)->size(), expected.candidates, excuse), false};
    require(!kept[number].candidates.empty(), "a snapshot is not what the disk was");
    first = std::max(first, expected.least_moment);
  }
  const CatalogRecord catalog = MUST(runtime.catalog().read());
  require(catalog.snapshot_count == kept.size(), "a deleted or refused snapshot is there");
  require(catalog.last_snapshot >= last_snapshot, "the number of a snapshot would be used again");

  std::vector<SharedImage> allowed = disk.since(first);
  allowed.resize(std::min(allowed.size(), limit - std::min(limit, first)));
  const std::unique_ptr<Image> image = open_disk(runtime);
  allowed = matching(*image, image->size(), allowed, excuse);
  require(!allowed.empty(), "the disk is as it never was since its last flush");

  disk = Timeline(*allowed.front());
  snapshots = std::move(kept);
  last_snapshot = catalog.last_snapshot;
  files = Timeline(recover_files(runtime, files, excuse));
}

}  // namespace logstor::test::simulation
