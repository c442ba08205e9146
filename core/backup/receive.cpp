#include "core/backup/receive.h"

#include <spdlog/spdlog.h>

#include "core/images/tree/ceph_name.h"
#include "core/images/tree/label.h"
#include "core/maintenance/monitor/space.h"
#include "core/runtime/runtime.h"
#include "store/base/threads.h"

namespace logstor {
namespace {

constexpr uint64_t kReserveDivisor = 32;
constexpr uint64_t kMaxReserve = kGiB;

uint8_t flags_for(const StreamHeader& header) {
  return static_cast<uint8_t>(kReceived | (header.is_frozen ? kFrozen : 0) |
                              (header.is_of_clone ? kOfClone : 0) |
                              (header.is_saved_by_rollback ? kSavedByRollback : 0));
}

// Gives a base that the user has vouched for its name in Ceph, so that streams can go back there.
Status name_base(Snapshots& snapshots, VersionId base, const std::string& name) {
  if (name.empty() || TRY(snapshots.find(base)).alias != Identity{} ||
      TRY(snapshots.find(alias_of(name))))
    return {};
  return snapshots.name_as_in_ceph(base, name);
}

class StoreTarget final : public StreamTarget {
 public:
  StoreTarget(Runtime& runtime, const ReceiveRequest& request)
      : runtime_(runtime), request_(request) {}

  Status start(const StreamHeader& header) override {
    wanted_ = {request_.label.value_or(header.label),
               flags_for(header),
               header.created,
               header.identity_is_alias ? Identity{} : header.identity.value_or(Identity{}),
               header.alias,
               header.ceph_name};
    if (request_.base != kNoVersion) TRY(check_vouched_base(header));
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
  // If damage hides the snapshot, it is received anew.
  Status look_for(const Identity& identity, bool identity_is_alias) {
    const std::optional<SnapshotInfo> found =
        runtime_.snapshots().find(identity).value_or(std::nullopt);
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

  Status check_vouched_base(const StreamHeader& header) const {
    const SnapshotInfo base = TRY(runtime_.snapshots().find(request_.base));
    // The holes of a full stream would show the base's data.
    if (!header.base)
      return fail(Fault::kInvalid, "the stream is whole, and has no base; leave out --base");
    if (header.format == StreamFormat::kRbd || header.base == base.identity) return {};
    return fail(
        Fault::kInvalid,
        "wrong base: the stream builds on {}, which is not snapshot {}; --base can vouch only "
        "for the base of an rbd stream",
        header.base_name, raw(base.number));
  }

  Result<VersionId> find_base(const StreamHeader& header) const {
    if (request_.base != kNoVersion) return request_.base;
    if (const auto base = TRY(runtime_.snapshots().find(*header.base))) return base->number;
    return fail(
        Fault::kNotFound,
        "wrong base: the stream builds on {}, which this store lacks; send that first, or {}",
        header.base_name,
        header.format == StreamFormat::kRbd ? "name a snapshot that equals it with --base"
                                            : "send from a snapshot that both stores have");
  }

  Runtime& runtime_;
  const ReceiveRequest& request_;
  NewSnapshot wanted_;
  std::unique_ptr<ScratchImage> scratch_;
  std::optional<Known> known_;
};

}  // namespace

Result<Received> receive(Runtime& runtime, const ByteSource& source, const ReceiveRequest& request,
                         const Progress& progress) {
  Result<Received> received = sphere::catching([&]() -> Result<Received> {
    TRY(runtime.store().check_writable());
    StoreTarget target(runtime, request);
    StreamSummary stream = TRY(read_stream(source, target, progress));
    const VersionId number = TRY(target.keep());
    return Received{number, target.is_new(), std::move(stream)};
  });
  if (!received || request.base == kNoVersion) return received;
  const Status named = sphere::catching([&] {
    return name_base(runtime.snapshots(), request.base, received->stream.header.base_ceph_name);
  });
  if (!named) spdlog::warn("the base's name in Ceph is not kept: {}", named.error().message);
  return received;
}

}  // namespace logstor
