#include "core/backup/receive.h"

#include <shared_mutex>

#include "core/images/tree/label.h"
#include "core/maintenance/monitor/space.h"

namespace logstor {
namespace {

constexpr uint64_t kShareSpared = 32;
constexpr uint64_t kMostSpared = kGiB;

class StoreTarget final : public StreamTarget {
 public:
  StoreTarget(Engine& engine, std::optional<std::string> label)
      : engine_(engine), label_(std::move(label)) {}

  Status start(const StreamHeader& header) override {
    wanted_ = {label_.value_or(header.label),
               static_cast<uint8_t>(header.is_frozen ? kReceived | kFrozen : kReceived),
               header.created};
    (header.is_named_by_hand ? wanted_.alias : wanted_.identity) =
        header.identity.value_or(Identity{});
    if (header.identity) TRY(look_for(*header.identity, header.is_named_by_hand));
    if (known_) return {};
    TRY(check_label_before_the_work());
    const VersionId base = header.base ? TRY(find_base(header)) : kNoVersion;
    TRY(check_space(header.data_bytes));
    scratch_ = TRY(engine_.clones().open_scratch(base));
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
  Result<VersionId> keep() { return known_ ? known_number_ : scratch_->keep(wanted_); }

 private:
  // A sender that never heard of its success can simply try again.
  Status look_for(const Identity& identity, bool is_named_by_hand) {
    const std::optional<SnapshotInfo> found = TRY(engine_.snapshots().find(identity));
    if (!found) return {};
    if (is_named_by_hand) {
      return fail(Fault::kExists,
                  "snapshot {} was received under the same name; delete it, or use another name",
                  raw(found->number));
    }
    known_number_ = found->number;
    known_ = TRY(engine_.snapshots().open(found->number));
    return {};
  }

  // A stream that does not fit must not be what fails the writes of a live filesystem.
  Status check_space(uint64_t bytes) const {
    const auto fits = [&] {
      const Space space = measure_space(engine_);
      const uint64_t spared = std::min(space.capacity_bytes / kShareSpared, kMostSpared);
      return bytes == 0 || (space.free_bytes >= spared && bytes <= space.free_bytes - spared);
    };
    if (!fits()) TRY(engine_.reclaimer().finish());
    if (!fits()) engine_.reclaimer().call_off_removal();
    if (fits()) return {};
    return fail(Fault::kNoSpace,
                "the store is too full for the stream; delete snapshots, or add a segment");
  }

  Status check_label_before_the_work() const {
    if (!wanted_.label.empty()) TRY(check_label(wanted_.label));
    const std::shared_lock lock(engine_.context().view);
    return check_label_is_free(engine_.tree(), wanted_.label);
  }

  Result<VersionId> find_base(const StreamHeader& header) const {
    if (const auto base = TRY(engine_.snapshots().find(*header.base))) return base->number;
    return fail(Fault::kNotFound,
                "wrong base: the stream builds on {}, which this store lacks; send that first, or "
                "send from a snapshot that both stores have",
                header.base_name);
  }

  Engine& engine_;
  const std::optional<std::string> label_;
  NewSnapshot wanted_;
  std::unique_ptr<ScratchImage> scratch_;
  std::unique_ptr<Image> known_;  // Open, so that it stays.
  VersionId known_number_ = kNoVersion;
};

}  // namespace

Result<Received> receive(Engine& engine, const ByteSource& source,
                         const std::optional<std::string>& label, const Progress& progress) {
  TRY(engine.store().check_writable());
  StoreTarget target(engine, label);
  const StreamSummary stream = TRY(read_stream(source, target, progress));
  const VersionId number = TRY(target.keep());
  return Received{number, target.is_new(), stream};
}

}  // namespace logstor
