#include "store/device/simulated_disk.h"

#include <cerrno>

namespace sphere {

class SimulatedDisk::Handle final : public Device {
 public:
  Handle(SimulatedDisk& disk, std::string path, Access access)
      : disk_(disk), path_(std::move(path)), access_(access), boot_(disk.boot_) {}

  ~Handle() override {
    const std::lock_guard lock(disk_.mutex_);
    if (locked_ && boot_ == disk_.boot_) disk_.locked_.erase(path_);
  }

  const std::string& name() const override { return path_; }
  std::string identity() const override { return path_; }
  bool is_file() const override { return true; }

  Result<uint64_t> size() const override {
    const std::lock_guard lock(disk_.mutex_);
    return disk_.files_.at(path_).size();
  }

  Status lock() override {
    const std::lock_guard lock(disk_.mutex_);
    locked_ = disk_.locked_.insert(path_).second;
    if (!locked_) return fail(Fault::kBusy, "{}: in use by another process", path_);
    return {};
  }

  Status read(uint64_t offset, MutableBytes out) override {
    return run(Call::kRead, offset, out.size(), [&](SimulatedFile& file) -> Status {
      if (offset + out.size() > file.size()) return fail(Fault::kIo, "{}: ends too soon", path_);
      file.read(offset, out);
      return {};
    });
  }

  Status write(uint64_t offset, Bytes data) override { return put(offset, data, false); }
  Status write_durably(uint64_t offset, Bytes data) override { return put(offset, data, true); }

  Status flush() override {
    return run(Call::kFlush, 0, 0, [&](SimulatedFile& file) -> Status {
      if (!disk_.halted_) file.flush();
      return {};
    });
  }

  Status resize(uint64_t size) override {
    return run(Call::kResize, size, 0, [&](SimulatedFile& file) -> Status {
      file.resize(size);
      return {};
    });
  }

  Status allocate(uint64_t offset, uint64_t length) override {
    return run(Call::kAllocate, offset, length, [&](SimulatedFile& file) -> Status {
      TRY(disk_.check_space(file.missing_bytes(offset, length), path_));
      file.allocate(offset, length);
      return {};
    });
  }

  void release(uint64_t offset, uint64_t length) override {
    std::ignore = run(Call::kRelease, offset, length, [&](SimulatedFile& file) -> Status {
      file.release(offset, length);
      return {};
    });
  }

 private:
  Status put(uint64_t offset, Bytes data, bool durably) {
    return run(Call::kWrite, offset, data.size(), [&](SimulatedFile& file) -> Status {
      TRY(disk_.check_space(file.missing_bytes(offset, data.size()), path_));
      file.write(offset, data);
      if (durably && !disk_.halted_) file.flush(offset, data.size());
      return {};
    });
  }

  // The change that meets the halt still runs, but makes nothing durable and reports failure.
  template <class Action>
  Status run(Call call, uint64_t offset, uint64_t length, const Action& action) {
    INVARIANT(offset % kSectorSize == 0 && length % kSectorSize == 0);
    INVARIANT(call == Call::kRead || access_ != Access::kRead);
    if (disk_.observer_) TRY(disk_.observer_({call, path_, offset, length}));
    const std::lock_guard lock(disk_.mutex_);
    if (!disk_.halted_ && boot_ == disk_.boot_) {
      if (call != Call::kRead) disk_.halted_ = disk_.halt_at_ == disk_.changes_++;
      TRY(action(disk_.files_.at(path_)));
      if (!disk_.halted_) return {};
    }
    return fail(Fault::kIo, "{}: the simulated machine has stopped", path_);
  }

  SimulatedDisk& disk_;
  std::string path_;
  Access access_;
  uint64_t boot_;
  bool locked_ = false;
};

Result<std::unique_ptr<Device>> SimulatedDisk::open(const std::string& path, Access access,
                                                    Caching /*caching*/) {
  const std::lock_guard lock(mutex_);
  if (access == Access::kCreate) {
    if (!files_.try_emplace(path).second) return fail_errno(EEXIST, path, "create");
  } else if (!files_.contains(path)) {
    return fail_errno(ENOENT, path, "open");
  }
  return std::make_unique<Handle>(*this, path, access);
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

void SimulatedDisk::limit_space(std::optional<uint64_t> bytes) {
  const std::lock_guard lock(mutex_);
  space_limit_ = bytes;
}

uint64_t SimulatedDisk::allocated_bytes(const std::string& path) const {
  const std::lock_guard lock(mutex_);
  return files_.at(path).allocated_bytes();
}

uint64_t SimulatedDisk::changes() const {
  const std::lock_guard lock(mutex_);
  return changes_;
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
  files_[to] = files_.at(from);
}

Status SimulatedDisk::check_space(uint64_t wanted, const std::string& path) const {
  if (!space_limit_ || wanted == 0) return {};
  for (const auto& [name, file] : files_) wanted += file.allocated_bytes();
  if (wanted > *space_limit_) return fail_errno(ENOSPC, path, "allocate space");
  return {};
}

void SimulatedDisk::restart() {
  ++boot_;
  halted_ = false;
  halt_at_.reset();
  locked_.clear();
}

}  // namespace sphere
