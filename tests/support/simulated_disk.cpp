#include "tests/support/simulated_disk.h"

#include <algorithm>
#include <cerrno>

namespace sphere {
namespace {

using Call = SimulatedDisk::Call;
using Mishap = SimulatedDisk::Mishap;

constexpr size_t kAtomicWrite = SimulatedFile::kAtomicWrite;

bool can_befall(Mishap mishap, Call call, bool flushes) {
  switch (mishap) {
    case Mishap::kFailedRead:
    case Mishap::kFlippedRead:
      return call == Call::kRead;
    case Mishap::kFailedWrite:
      return call != Call::kRead && call != Call::kFlush;
    case Mishap::kFailedFlush:
      return flushes;
    case Mishap::kNoSpace:
    case Mishap::kHostFills:
      return call != Call::kRead && call != Call::kRelease;
    case Mishap::kLateNoSpace:
      return call == Call::kWrite && !flushes;
    case Mishap::kShortWrite:
    case Mishap::kFlippedWrite:
    case Mishap::kLostWrite:
    case Mishap::kMisdirectedWrite:
      break;
  }
  return call == Call::kWrite;
}

}  // namespace

class SimulatedDisk::Handle final : public Device {
 public:
  Handle(SimulatedDisk& disk, std::string path, Access access, Caching caching)
      : disk_(disk),
        path_(std::move(path)),
        access_(access),
        caching_(caching),
        boot_(disk.boot_),
        reserve_(disk.is_like_btrfs_ && access != Access::kRead ? disk.open_reserve() : nullptr) {}

  ~Handle() override {
    const std::lock_guard lock(disk_.mutex_);
    if (locked_ && boot_ == disk_.boot_) disk_.locked_.erase(path_);
  }

  const std::string& name() const override { return path_; }
  std::string identity() const override { return path_; }
  DeviceKind kind() const override { return DeviceKind::kFile; }

  Result<uint64_t> size() const override {
    const std::lock_guard lock(disk_.mutex_);
    return disk_.files_.at(path_).size();
  }

  Status lock(Takeover takeover) override {
    std::ignore = refill_reserve();
    const std::lock_guard lock(disk_.mutex_);
    if (takeover != Takeover::kNever) ++disk_.takeovers_;
    locked_ = disk_.locked_.insert(path_).second;
    if (!locked_) return fail(Fault::kBusy, "{}: in use by another process", path_);
    return {};
  }

  Status read(uint64_t offset, MutableBytes out) override {
    return run(Call::kRead, offset, out.size(), [&](SimulatedFile& file, Fate fate) -> Status {
      if (offset + out.size() > file.size()) return fail(Fault::kIo, "{}: ends too soon", path_);
      file.read(offset, out);
      if (fate == Mishap::kFailedRead) std::ranges::fill(out, std::byte{0xdb});
      if (fate == Mishap::kFlippedRead && !out.empty()) flip(out, pick_sector(offset, out));
      return {};
    });
  }

  Status write(uint64_t offset, Bytes data) override { return put(offset, data, false); }
  Status write_durably(uint64_t offset, Bytes data) override { return put(offset, data, true); }

  Status flush() override {
    return run(Call::kFlush, 0, 0, [&](SimulatedFile& file, Fate fate) -> Status {
      if (fate) {
        fail_flush(file, 0, UINT64_MAX);
      } else if (!disk_.halted_) {
        file.flush();
      }
      return {};
    });
  }

  void evict() override {
    const std::lock_guard lock(disk_.mutex_);
    if (boot_ == disk_.boot_) disk_.files_.at(path_).evict();
  }

  Status resize(uint64_t size) override {
    return run(Call::kResize, size, 0, [&](SimulatedFile& file, Fate fate) -> Status {
      if (!fate) file.resize(size);
      return {};
    });
  }

  std::optional<HostUsage> measure_host() const override {
    const std::lock_guard lock(disk_.mutex_);
    if (!disk_.space_limit_ || !disk_.tells_limit_) return std::nullopt;
    const uint64_t free_space =
        *disk_.space_limit_ - std::min(*disk_.space_limit_, disk_.taken_bytes());
    return HostUsage{0, free_space, disk_.files_.at(path_).allocated_bytes()};
  }

  Status allocate(uint64_t offset, uint64_t length) override {
    const auto action = [&](SimulatedFile& file, Fate fate) -> Status {
      TRY(disk_.check_space(file.missing_bytes(offset, length), path_));
      if (!fate) file.allocate(offset, length);
      return {};
    };
    const auto change = [&] { return run(Call::kAllocate, offset, length, action); };
    return reserve_ ? reserve_->retry_allocation(change) : change();
  }

  void release(uint64_t offset, uint64_t length) override {
    std::ignore = run(Call::kRelease, offset, length, [&](SimulatedFile& file, Fate fate) {
      if (!fate) file.release(offset, length);
      return Status();
    });
  }

  bool can_defer_writes() const override { return !disk_.copies_on_write_; }
  bool failed_write_may_hide_loss() const override { return disk_.is_like_nfs_; }
  Status refill_reserve() override { return reserve_ ? reserve_->refill() : Status(); }

  void prefetch(uint64_t /*offset*/, uint64_t length) override {
    const std::lock_guard lock(disk_.mutex_);
    disk_.prefetched_bytes_ += length;
  }

 private:
  using Fate = std::optional<Mishap>;

  template <class Change>
  Status with_reserve(const Change& change) {
    return reserve_ ? reserve_->retry_for_space(change) : change();
  }

  Status put(uint64_t offset, Bytes data, bool durably) {
    const auto action = [&](SimulatedFile& file, Fate fate) -> Status {
      TRY(disk_.check_space(
          disk_.is_like_btrfs_ ? data.size() : file.missing_bytes(offset, data.size()), path_));
      const auto store = [&](uint64_t at, Bytes bytes) {
        file.write(at, bytes);
        if (durably && !disk_.halted_) file.flush(at, bytes.size());
      };
      if (!fate) {
        store(offset, data);
      } else if (fate == Mishap::kFailedFlush) {
        file.write(offset, data);
        fail_flush(file, offset, data.size());
      } else if (fate == Mishap::kLateNoSpace) {
        file.fail_flush(0, UINT64_MAX, disk_.random_);
        file.evict();
      } else if (fate == Mishap::kShortWrite || fate == Mishap::kNoSpace) {
        write_part(file, offset, data);
      } else if (fate != Mishap::kFailedWrite && !data.empty()) {
        const size_t at = pick_sector(offset, data);
        std::vector<std::byte> wrong(data.begin(), data.end());
        if (fate == Mishap::kFlippedWrite) flip(wrong, at);
        if (fate == Mishap::kMisdirectedWrite) {
          store(file.pick_other(offset + at, disk_.random_), data.subspan(at, kSectorSize));
          file.read(offset + at, MutableBytes(wrong).subspan(at, kSectorSize));
        }
        if (fate != Mishap::kLostWrite) store(offset, wrong);
      }
      return {};
    };
    return with_reserve([&] { return run(Call::kWrite, offset, data.size(), action, durably); });
  }

  void write_part(SimulatedFile& file, uint64_t offset, Bytes data) {
    if (data.empty()) return;
    const size_t count = disk_.random_() % (data.size() / kAtomicWrite) * kAtomicWrite;
    if (count == 0) return;
    std::vector<std::byte> mixed(round_up(count, kSectorSize));
    file.read(offset, mixed);
    copy_bytes(data.first(count), mixed);
    file.write(offset, mixed);
  }

  void fail_flush(SimulatedFile& file, uint64_t offset, uint64_t length) {
    file.fail_flush(offset, length, disk_.random_);
    if (caching_ == Caching::kDirect) file.evict();
  }

  // Picks the sector of `data` that the latest fault affects, records it in the Strike, and returns
  // its offset in `data`.
  size_t pick_sector(uint64_t offset, Bytes data) {
    const size_t at = disk_.random_() % (data.size() / kSectorSize) * kSectorSize;
    const Bytes sector = data.subspan(at, kSectorSize);
    disk_.strikes_.back().offset = offset + at;
    disk_.strikes_.back().sector.assign(sector.begin(), sector.end());
    return at;
  }

  void flip(MutableBytes data, size_t sector_at) {
    const uint64_t bit = disk_.random_() % (8 * kSectorSize);
    data[sector_at + bit / 8] ^= std::byte{1} << bit % 8;
  }

  // The change at which the machine halts still runs, but makes nothing durable and reports
  // failure.
  template <class Action>
  Status run(Call call, uint64_t offset, uint64_t length, const Action& action,
             bool durably = false) {
    INVARIANT(offset % kSectorSize == 0 && length % kSectorSize == 0);
    INVARIANT(call == Call::kRead || access_ != Access::kRead);
    if (disk_.observer_) TRY(disk_.observer_({call, path_, offset, length}));
    const std::lock_guard lock(disk_.mutex_);
    if (!disk_.halted_ && boot_ == disk_.boot_) {
      if (call != Call::kRead) disk_.halted_ = disk_.halt_at_ == disk_.changes_++;
      bool flushes = durably || call == Call::kFlush;
      Fate fate = disk_.next_mishap(call, flushes);
      flushes = flushes || fate == Mishap::kLateNoSpace;
      if (fate) disk_.strikes_.push_back({*fate, flushes, path_, offset, {}});
      if (fate == Mishap::kHostFills) {
        disk_.space_limit_ = disk_.taken_bytes();
        disk_.was_filled_ = true;
        fate.reset();
      }
      TRY(action(disk_.files_.at(path_), fate));
      if (fate && *fate < Mishap::kFlippedRead) {
        const char* verb = flushes ? "flush" : call == Call::kRead ? "read" : "write";
        return fail_errno(*fate >= Mishap::kNoSpace ? ENOSPC : EIO, path_, verb);
      }
      if (!disk_.halted_) return {};
    }
    return fail(Fault::kIo, "{}: the simulated machine has stopped", path_);
  }

  SimulatedDisk& disk_;
  std::string path_;
  Access access_;
  Caching caching_;
  uint64_t boot_;
  std::shared_ptr<HostReserve> reserve_;
  bool locked_ = false;
};

SimulatedDisk::SimulatedDisk(uint64_t seed, const SimulatedDisk& other) : random_(seed) {
  const std::lock_guard lock(other.mutex_);
  files_ = other.files_;
}

Result<std::unique_ptr<Device>> SimulatedDisk::open(const std::string& path, Access access,
                                                    Caching caching) {
  const std::lock_guard lock(mutex_);
  if (access == Access::kCreate) {
    if (!files_.try_emplace(path).second) return fail_errno(EEXIST, path, "create");
  } else if (!files_.contains(path)) {
    return fail_errno(ENOENT, path, "open");
  }
  return std::make_unique<Handle>(*this, path, access, caching);
}

void SimulatedDisk::remove(const std::string& path) {
  const std::lock_guard lock(mutex_);
  files_.erase(path);
}

void SimulatedDisk::halt_after(uint64_t changes) {
  const std::lock_guard lock(mutex_);
  halt_at_ = changes_ + changes;
}

bool SimulatedDisk::halted() const {
  const std::lock_guard lock(mutex_);
  return halted_;
}

void SimulatedDisk::cut_power() {
  const std::lock_guard lock(mutex_);
  for (auto& [path, file] : files_) file.lose_power(random_);
  restart();
}

void SimulatedDisk::kill_process() {
  const std::lock_guard lock(mutex_);
  restart();
}

void SimulatedDisk::inject(Mishap mishap, uint64_t after, uint64_t count) {
  const std::lock_guard lock(mutex_);
  injection_ = {mishap, after, count};
  strikes_.clear();
}

void SimulatedDisk::relent() {
  const std::lock_guard lock(mutex_);
  injection_.reset();
  halt_at_.reset();
  end_filling();
}

std::vector<SimulatedDisk::Strike> SimulatedDisk::strikes() const {
  const std::lock_guard lock(mutex_);
  return strikes_;
}

void SimulatedDisk::evict() {
  const std::lock_guard lock(mutex_);
  for (auto& [path, file] : files_) file.evict();
}

void SimulatedDisk::limit_space(std::optional<uint64_t> bytes, bool tell) {
  const std::lock_guard lock(mutex_);
  space_limit_ = bytes;
  tells_limit_ = tell;
}

void SimulatedDisk::fill_host() {
  const std::lock_guard lock(mutex_);
  space_limit_ = taken_bytes();
}

uint64_t SimulatedDisk::allocated_bytes(const std::string& path) const {
  const std::lock_guard lock(mutex_);
  return files_.at(path).allocated_bytes();
}

uint64_t SimulatedDisk::changes() const {
  const std::lock_guard lock(mutex_);
  return changes_;
}

uint64_t SimulatedDisk::prefetched_bytes() const {
  const std::lock_guard lock(mutex_);
  return prefetched_bytes_;
}

uint64_t SimulatedDisk::takeovers() const {
  const std::lock_guard lock(mutex_);
  return takeovers_;
}

void SimulatedDisk::flip_bit(const std::string& path, uint64_t offset) {
  const std::lock_guard lock(mutex_);
  SimulatedFile& file = files_.at(path);
  const uint64_t start = offset - offset % kSectorSize;
  std::array<std::byte, kSectorSize> sector{};
  file.read(start, sector);
  sector[offset - start] ^= std::byte{1};
  file.write(start, sector);
  file.flush(start, kSectorSize);
}

void SimulatedDisk::copy(const std::string& from, const std::string& to) {
  const std::lock_guard lock(mutex_);
  const uint64_t before = taken_bytes();
  files_[to] = files_.at(from);
  // A real host would refuse a copy that exceeds its space, so the copy brings its own.
  if (space_limit_) space_limit_ = std::max(*space_limit_ + taken_bytes(), before) - before;
}

std::optional<Mishap> SimulatedDisk::next_mishap(Call call, bool flushes) {
  if (!injection_ || injection_->count == 0 || !can_befall(injection_->mishap, call, flushes)) {
    return std::nullopt;
  }
  if (injection_->after != 0) {
    --injection_->after;
    return std::nullopt;
  }
  --injection_->count;
  return injection_->mishap;
}

Status SimulatedDisk::check_space(uint64_t wanted, const std::string& path) const {
  if (!space_limit_ || wanted == 0) return {};
  if (taken_bytes() + wanted > *space_limit_) return fail_errno(ENOSPC, path, "allocate space");
  return {};
}

uint64_t SimulatedDisk::taken_bytes() const {
  uint64_t taken = reserve_.expired() ? 0 : reserve_bytes_;
  for (const auto& [name, file] : files_) taken += file.allocated_bytes();
  return taken;
}

std::shared_ptr<HostReserve> SimulatedDisk::open_reserve() {
  if (std::shared_ptr<HostReserve> shared = reserve_.lock()) return shared;
  reserve_bytes_ = 0;
  auto reserve = std::make_shared<HostReserve>(128 * kKiB, 16, [this](uint64_t bytes) -> Status {
    const std::lock_guard lock(mutex_);
    TRY(check_space(bytes - std::min(bytes, reserve_bytes_), "the reserve"));
    reserve_bytes_ = bytes;
    return {};
  });
  reserve_ = reserve;
  return reserve;
}

void SimulatedDisk::end_filling() {
  if (std::exchange(was_filled_, false)) space_limit_.reset();
}

void SimulatedDisk::restart() {
  ++boot_;
  halted_ = false;
  halt_at_.reset();
  injection_.reset();
  locked_.clear();
  end_filling();
}

}  // namespace sphere
