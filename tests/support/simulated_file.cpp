#include "tests/support/simulated_file.h"

#include <algorithm>

namespace sphere {

uint64_t SimulatedFile::missing_bytes(uint64_t offset, uint64_t length) const {
  const auto present = std::distance(sectors_.lower_bound(offset / kSectorSize),
                                     sectors_.lower_bound((offset + length) / kSectorSize));
  return length - static_cast<uint64_t>(present) * kSectorSize;
}

uint64_t SimulatedFile::pick_other(uint64_t offset, std::mt19937_64& random) const {
  std::vector<uint64_t> used;
  for (const auto& [index, version] : sectors_) {
    if (version != zeros() && index != offset / kSectorSize) used.push_back(index);
  }
  return used.empty() ? offset + kSectorSize : used[random() % used.size()] * kSectorSize;
}

void SimulatedFile::read(uint64_t offset, MutableBytes out) const {
  zero_bytes(out);
  const auto end = sectors_.lower_bound((offset + out.size()) / kSectorSize);
  for (auto it = sectors_.lower_bound(offset / kSectorSize); it != end; ++it) {
    copy_bytes(*it->second, out.subspan(it->first * kSectorSize - offset));
  }
}

void SimulatedFile::write(uint64_t offset, Bytes data) {
  for (size_t at = 0; at < data.size(); at += kSectorSize) {
    const bool blank = is_zero(data.subspan(at, kSectorSize));
    replace((offset + at) / kSectorSize,
            blank ? zeros() : std::make_shared<Contents>(load<Contents>(data, at)));
  }
  size_ = std::max(size_, offset + data.size());
}

void SimulatedFile::resize(uint64_t size) {
  if (size < size_) release(size, size_ - size);
  size_ = size;
}

void SimulatedFile::allocate(uint64_t offset, uint64_t length) {
  for (uint64_t at = offset; at < offset + length; at += kSectorSize) {
    if (!sectors_.contains(at / kSectorSize)) replace(at / kSectorSize, zeros());
  }
}

void SimulatedFile::release(uint64_t offset, uint64_t length) {
  auto it = sectors_.lower_bound(offset / kSectorSize);
  while (it != sectors_.end() && it->first * kSectorSize < offset + length) {
    replace((it++)->first, nullptr);
  }
}

void SimulatedFile::flush() {
  unflushed_.clear();
  durable_size_ = size_;
}

void SimulatedFile::flush(uint64_t offset, uint64_t length) {
  unflushed_.erase(unflushed_.lower_bound(offset / kSectorSize),
                   unflushed_.lower_bound((offset + length) / kSectorSize));
  durable_size_ = std::max(durable_size_, offset + length);
}

void SimulatedFile::fail_flush(uint64_t offset, uint64_t length, std::mt19937_64& random) {
  // One cut spares nearly everything and the next nearly nothing: each hides different faults.
  const uint64_t percent_spared = std::array{0U, 50U, 50U, 90U, 100U}[random() % 5];
  const auto end = unflushed_.lower_bound((offset + length) / kSectorSize);
  for (auto it = unflushed_.lower_bound(offset / kSectorSize); it != end;
       it = unflushed_.erase(it)) {
    const auto& [index, versions] = *it;
    if (random() % 100 < percent_spared) continue;
    const bool torn = random() % 2 == 0;
    dropped_[index] = torn ? tear(versions, random) : versions[random() % (versions.size() - 1)];
  }
}

void SimulatedFile::evict() {
  for (auto& [index, version] : std::exchange(dropped_, {})) {
    if (version) {
      sectors_[index] = std::move(version);
    } else {
      sectors_.erase(index);
    }
  }
}

void SimulatedFile::lose_power(std::mt19937_64& random) {
  fail_flush(0, UINT64_MAX, random);
  evict();
  if (random() % 2 == 0) resize(durable_size_);
  flush();
}

const SimulatedFile::Version& SimulatedFile::zeros() {
  static const Version shared = std::make_shared<Contents>();
  return shared;
}

SimulatedFile::Version SimulatedFile::tear(const std::vector<Version>& versions,
                                           std::mt19937_64& random) {
  auto mixed = std::make_shared<Contents>();
  for (size_t at = 0; at < kSectorSize; at += kAtomicWrite) {
    if (const Version& source = versions[random() % versions.size()]) {
      copy_bytes(Bytes(*source).subspan(at, kAtomicWrite), MutableBytes(*mixed).subspan(at));
    }
  }
  return mixed;
}

void SimulatedFile::replace(uint64_t index, Version version) {
  Version& current = sectors_[index];
  std::vector<Version>& versions = unflushed_[index];
  if (versions.empty()) {
    const auto dropped = dropped_.extract(index);
    versions.push_back(dropped ? dropped.mapped() : current);
  }
  versions.push_back(version);
  current = std::move(version);
  if (!current) sectors_.erase(index);
}

}  // namespace sphere
