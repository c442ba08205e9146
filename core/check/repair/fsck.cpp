#include "core/check/repair/fsck.h"

#include "store/check/page_scrub.h"

namespace logstor {
namespace {

struct Inspection {
  CheckReport check;
  bool opened = false;
  bool was_clean = true;
  uint64_t bad_pages = 0;  // These two count bad copies whose other copy is good.
  uint64_t bad_headers = 0;
  uint64_t lacking_space = 0;  // The bytes that a kPreen repair may need beyond what is free.
};

class Fsck {
 public:
  Fsck(sphere::Host& host, sphere::StoreOptions store, const FsckOptions& options)
      : host_(host), store_(std::move(store)), options_(options) {
    store_.background_threads = false;
    report_.losses = DamageList(options.on_loss);
  }

  Result<FsckReport> run() {
    Inspection found = TRY(inspect());
    report_.replayed_log = !found.was_clean;
    const sphere::Findings& findings = found.check.findings;
    const bool writes = options_.mode != FsckMode::kInspect && !store_.read_only;
    if (writes && found.lacking_space != 0 && found.lacking_space > TRY(space_from_growth())) {
      // The store cannot be opened after a repair has run out of space, so nobody could then delete
      // anything to free some.
      found.check.findings.add(
          "the store may be too full to repair; add space in the config, or delete files");
    } else if (writes && findings.count() != 0 && (salvages() || !findings.has_losses())) {
      TRY(rebuild(found));
    } else if (writes && findings.count() == 0) {
      // Only for an undamaged store: a writable open punches holes wherever the bitmaps say that
      // blocks are free, and damaged bitmaps may be wrong.
      TRY(replay_and_heal(found));
    }
    if (const uint64_t bad = found.bad_pages + found.bad_headers; bad != 0) {
      found.check.findings.add("{} pages, labels or root blocks have one bad copy; -p repairs them",
                               bad);
    }
    report_.check = std::move(found.check);
    return std::move(report_);
  }

 private:
  bool salvages() const { return options_.mode == FsckMode::kSalvage; }

  // Returns the space that larger segment sizes in the config will add. An inspection does not
  // count it, because it sees the segments at their old sizes.
  Result<uint64_t> space_from_growth() const {
    const sphere::StoreFiles files = TRY(sphere::StoreFiles::open(host_, store_));
    uint64_t blocks = 0;
    for (const auto& [id, segment] : files.segments()) {
      blocks += segment.blocks - files.root().segment_blocks[raw(id)];
    }
    // Second copies take half of the space, and slack takes some more.
    return blocks * files.root().basic_block_size / 3;
  }

  // Decides whether a store that failed to open with `error` is worth repairing. Fails if the cause
  // is not damage, or if the store belongs to another program.
  Status require_damage(const Error& error) const {
    sphere::StoreOptions reading = store_;
    reading.read_only = true;
    if (const auto store = sphere::Store::open(host_, reading)) {
      const ObjectReader& objects = (*store)->objects();
      const auto root = objects.locate(objects.root().value_or(kNullPid));
      if (root && root->entry.shape() != kCatalogShape) {
        return fail(Fault::kInvalid, "{}: is a store of another program", store_.segments[0].path);
      }
    }
    if (error.fault == Fault::kDamaged) return {};
    const Result<sphere::StoreFiles> files = sphere::StoreFiles::open(host_, reading, true);
    if (files && (error.fault == Fault::kIo || !files->is_log_whole() || files->outdated_file()))
      return {};
    return Failure(error);
  }

  Result<Inspection> inspect() {
    Inspection found;
    const auto runtime = Runtime::open(host_, {.store = store_, .inspecting = true});
    if (runtime.failed_with(Fault::kBusy)) return Failure(runtime.error());
    // Only the first open may fence another host. A host that opens the store between two later
    // steps holds it legitimately.
    store_.takeover = sphere::Takeover::kNever;
    if (!runtime) TRY(require_damage(runtime.error()));
    // Only the repair can tell whether it needs to lose anything.
    if (!found.check.findings.expect_derived(runtime)) return found;
    sphere::Store& store = (*runtime)->store();
    found.check = TRY(check(**runtime, {options_.verify_data, options_.progress}));
    found.opened = true;
    found.was_clean = store.recovery().was_clean;
    found.bad_pages = store.journal().cache().counters().healed - store.recovery().pages_healed;
    found.bad_headers = store.files().bad_headers();
    const sphere::Findings& findings = found.check.findings;
    if (options_.mode == FsckMode::kPreen && findings.count() != 0 && !findings.has_losses()) {
      const Pid namespaces = TRY((*runtime)->catalog().read()).namespaces.pid();
      sphere::Pace pace(options_.progress);
      // If damage prevents the measurement, the repair is tried anyway.
      found.lacking_space =
          space_lacking_for_repair(store, namespaces, pace.progress()).value_or(0);
      TRY(pace.status());
    }
    return found;
  }

  Status replay_and_heal(Inspection& found) {
    const std::unique_ptr<sphere::Store> store = TRY(sphere::Store::open(host_, store_));
    if (found.bad_pages != 0) {
      TRY(sphere::scrub_pages(
          store->heap(),
          {[&](uint64_t /*bytes*/) { return report(options_.progress, "healing pages", 0, 0); },
           [&](const Error& lost) { found.check.findings.add_loss("{}", lost.message); }}));
    }
    TRY(store->close());
    report_.copies_repaired =
        std::exchange(found.bad_pages, 0) + std::exchange(found.bad_headers, 0);
    return {};
  }

  Status rebuild(Inspection& found) {
    if (options_.on_note) {
      for (const std::string& message : found.check.findings.messages()) options_.on_note(message);
    }
    const Status repaired = repair(
        host_, store_,
        {salvages(), options_.verify_data, options_.disk_size, options_.progress, options_.on_note},
        report_.losses);
    report_.losses.flush();
    if (repaired.failed_with(Fault::kDamaged) ||
        (!repaired && !salvages() && !found.opened && repaired.error().fault != Fault::kBusy)) {
      found.check.findings = {};
      found.check.findings.expect(repaired);
      return {};
    }
    TRY(repaired);
    report_.rebuilt = true;
    report_.copies_repaired = found.bad_pages + found.bad_headers;
    found = TRY(inspect());
    return {};
  }

  sphere::Host& host_;
  sphere::StoreOptions store_;
  const FsckOptions& options_;
  FsckReport report_;
};

}  // namespace

Result<FsckReport> fsck(sphere::Host& host, const sphere::StoreOptions& store,
                        const FsckOptions& options) {
  return Fsck(host, store, options).run();
}

}  // namespace logstor
