#include "store/device/overlay_device.h"

#include <array>
#include <map>
#include <mutex>

#include "store/base/units.h"

namespace sphere {
namespace {

class OverlayDevice final : public Device {
 public:
  explicit OverlayDevice(std::unique_ptr<Device> base) : base_(std::move(base)) {}

  const std::string& name() const override { return base_->name(); }
  std::string identity() const override { return base_->identity(); }
  std::optional<HostUsage> measure_host() const override { return base_->measure_host(); }
  DeviceKind kind() const override { return base_->kind(); }
  Result<uint64_t> size() const override { return base_->size(); }
  Status lock(Takeover takeover) override { return base_->lock(takeover); }

  Status read(uint64_t offset, MutableBytes out) override {
    TRY(base_->read(offset, out));
    const std::lock_guard lock(mutex_);
    const auto end = written_.lower_bound(offset + out.size());
    for (auto it = written_.lower_bound(offset); it != end; ++it) {
      copy_bytes(*it->second, out.subspan(it->first - offset));
    }
    return {};
  }

  Status write(uint64_t offset, Bytes data) override {
    const std::lock_guard lock(mutex_);
    for (size_t at = 0; at < data.size(); at += kSectorSize) {
      written_[offset + at] = share(load<Contents>(data, at));
    }
    return {};
  }

  Status write_durably(uint64_t offset, Bytes data) override { return write(offset, data); }
  Status flush() override { return {}; }
  void prefetch(uint64_t offset, uint64_t length) override { base_->prefetch(offset, length); }
  void evict() override { base_->evict(); }
  Status resize(uint64_t /*size*/) override {
    return fail(Fault::kReadOnly, "{}: is open read-only", name());
  }
  Status allocate(uint64_t /*offset*/, uint64_t /*length*/) override { return {}; }
  void release(uint64_t /*offset*/, uint64_t /*length*/) override {}

 private:
  using Contents = std::array<std::byte, kSectorSize>;

  // Stores equal sectors once, to halve the memory for pages: both copies of a page are equal. A
  // page starts with its checksum, so the first four bytes serve as the hash.
  std::shared_ptr<const Contents> share(const Contents& contents) {
    std::weak_ptr<const Contents>& known = by_start_[load<Le32>(contents)];
    std::shared_ptr<const Contents> shared = known.lock();
    if (shared && *shared == contents) return shared;
    // Not make_shared, whose single allocation the weak pointer would keep alive, contents and all.
    shared = std::make_unique<const Contents>(contents);
    known = shared;
    return shared;
  }

  std::unique_ptr<Device> base_;
  std::mutex mutex_;
  std::map<uint64_t, std::shared_ptr<const Contents>> written_;  // By byte offset.
  std::map<uint32_t, std::weak_ptr<const Contents>> by_start_;
};

}  // namespace

std::unique_ptr<Device> overlay(std::unique_ptr<Device> base) {
  return std::make_unique<OverlayDevice>(std::move(base));
}

}  // namespace sphere
