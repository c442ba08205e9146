#include "core/backup/receive.h"

#include <shared_mutex>

#include "core/images/tree/label.h"
#include "core/maintenance/monitor/space.h"
#include "core/runtime/runtime.h"

namespace logstor {
namespace {

constexpr uint64_t kReserveDivisor = 32;
constexpr uint64_t kMaxReserve = kGiB;

class StoreTarget final : public StreamTarget {
 public:
  StoreTarget(Runtime& runtime, std::optional<std::string> label)
      : runtime_(runtime), label_(std::move(label)) {}

  Status start(const StreamHeader& header) override {
    wanted_ = {label_.value_or(header.label),
               static_cast<uint8_t>(header.is_frozen ? kReceived | kFrozen : kReceived),
               header.created};
    (header.identity_is_alias ? wanted_.alias : wanted_.identity) =
        header.identity.value_or(Identity{});
    if (header.identity) TRY(look_for(*header.identity, header.identity_is_alias));
    if (known_) return {};
    TRY(check_label_before_the_work());
    const VersionId base = header.base ? TRY(find_base(header)) : kNoVersion;
    TRY(check_space(header.data_bytes));
    scratch_ = TRY(runtime_.clones().open_scratch(base));
    return scratch_->resize(header.size);
  }

  Status write(uint64_t offset, Bytes data) override {
    if (!scratch_) return {};
    TRY(check_space(data.size()));
    return scratch_->write(offset, data);
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return scratch_ ? scratch_->discard(offset, length) : Status();
  }

  bool is_new() const { return !known_; }
  Result<VersionId> keep() { return known_ ? known_->number : scratch_->keep(wanted_); }

 private:
  // The stream's snapshot, if the store has it already.
  struct Known {
    VersionId number;
    std::unique_ptr<Image> image;  // Kept open, so that nobody deletes it meanwhile.
  };

  // Receiving a snapshot twice is not an error, so a sender that missed the reply can try again.
  Status look_for(const Identity& identity, bool identity_is_alias) {
    const std::optional<SnapshotInfo> found = TRY(runtime_.snapshots().find(identity));
    if (!found) return {};
    if (identity_is_alias) {
      return fail(Fault::kExists,
                  "snapshot {} was received under the same name; delete it, or use another name",
                  raw(found->number));
    }
    known_ = Known{found->number, TRY(runtime_.snapshots().open(found->number))};
    return {};
  }

  // Keeps some space free, so that a stream that is too large fails before the writes of a mounted
  // filesystem do.
  Status check_space(uint64_t bytes) const {
    const auto fits = [&] {
      const Space space = measure_space(runtime_);
      const uint64_t spared = std::min(space.capacity_bytes / kReserveDivisor, kMaxReserve);
      return bytes == 0 || (space.free_bytes >= spared && bytes <= space.free_bytes - spared);
    };
    if (fits()) return {};
    TRY(runtime_.reclaimer().finish());
    if (!fits()) runtime_.reclaimer().cancel_evacuation();
    if (fits()) return {};
    return fail(Fault::kNoSpace,
                "the store is too full for the stream; delete snapshots, or add a segment");
  }

  Status check_label_before_the_work() const {
    if (!wanted_.label.empty()) TRY(check_label(wanted_.label));
    return runtime_.snapshots().check_label_is_free(wanted_.label);
  }

  Result<VersionId> find_base(const StreamHeader& header) const {
    if (const auto base = TRY(runtime_.snapshots().find(*header.base))) return base->number;
    return fail(Fault::kNotFound,
                "wrong base: the stream builds on {}, which this store lacks; send that first, or "
                "send from a snapshot that both stores have",
                header.base_name);
  }

  Runtime& runtime_;
  const std::optional<std::string> label_;
  NewSnapshot wanted_;
  std::unique_ptr<ScratchImage> scratch_;
  std::optional<Known> known_;
};

}  // namespace

Result<Received> receive(Runtime& runtime, const ByteSource& source,
                         const std::optional<std::string>& label, const Progress& progress) {
  TRY(runtime.store().check_writable());
  StoreTarget target(runtime, label);
  const StreamSummary stream = TRY(read_stream(source, target, progress));
  const VersionId number = TRY(target.keep());
  return Received{number, target.is_new(), stream};
}

}  // namespace logstor
