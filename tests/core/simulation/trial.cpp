#include "tests/core/simulation/trial.h"

#include <nlohmann/json.hpp>

#include "core/check/repair/fsck.h"
#include "core/check/scrub/scrub.h"
#include "tests/support/status.h"

namespace logstor::test::simulation {
namespace {

// All data is made of pattern() and zeros, but a block may end in a CRC.
bool is_data(Bytes sector) {
  return std::ranges::all_of(sector.first(kBlockSize - sizeof(Le32)), [](std::byte each) {
    return each == std::byte{0} || (each & std::byte{1}) != std::byte{0};
  });
}

bool says(const Error& error, std::string_view part) {
  return error.message.find(part) != std::string::npos;
}

void require_none(const sphere::Findings& findings) {
  if (findings.count() != 0) throw std::runtime_error("check: " + findings.messages().front());
}

}  // namespace

void Coverage::add(const std::string& name, uint64_t count) {
  const std::lock_guard lock(mutex_);
  counts_[name] += count;
}

void Coverage::print() const {
  const std::lock_guard lock(mutex_);
  for (const auto& [name, count] : counts_) fmt::print("{:>10} {}\n", count, name);
}

void Coverage::expect(const std::vector<std::string>& names, uint64_t least) const {
  const std::lock_guard lock(mutex_);
  for (const std::string& name : names) {
    EXPECT_GE(counts_.contains(name) ? counts_.at(name) : 0, least)
        << "the simulation no longer reaches: " << name;
  }
}

Trial::Trial(const sphere::StoreOptions& options, uint64_t seed, Coverage& coverage)
    : coverage_(coverage),
      random_(seed),
      host_(seed),
      options_{.store = options, .close_wait = std::chrono::milliseconds(2)} {
  MUST(Runtime::create(host_, options, kTiB));
  options_.store.known_features = sphere::StoreOptions().known_features;
  open();
}

Trial::Trial(const Trial& origin, uint64_t seed, Coverage& coverage)
    : coverage_(coverage),
      random_(seed),
      host_(seed, origin.host_),
      options_(origin.options_),
      expected_(origin.expected_) {}

void Trial::choose_host(const Way& way) {
  if (way.mishap == Mishap::kLateNoSpace) host_.act_like_nfs();
  if (way.mishap == Mishap::kHostFills) host_.act_like_btrfs();
}

void Trial::put_back_copy_of(const std::string& path) {
  host_.copy(path + ".copy", path);
  lasting_.data = lasting_.copies = true;
}

void Trial::lose_page(Sector page) {
  const std::string& path =
      std::ranges::find(options_.store.segments, segment_of(page), &sphere::SegmentOptions::id)
          ->path;
  const sphere::Geometry geometry(*options_.store.basic_block_size);
  for (const Sector copy : {page, geometry.second_copy_of(page)}) {
    host_.flip_bit(path, index_of(copy) * kBlockSize + 100);
  }
  lasting_.lost_page = true;
}

void Trial::arm(const Way& way, uint64_t after) {
  way.mishap ? host_.inject(*way.mishap, after, way.count) : host_.halt_after(after);
}

bool Trial::disarm() {
  host_.relent();
  return host_.halted() || !host_.strikes().empty();
}

Trial::Harm Trial::harm() const {
  Harm harm = lasting_;
  harm.errors = host_.halted();
  for (const SimulatedDisk::Strike& strike : host_.strikes()) {
    const bool in_log = strike.path == options_.store.log_path;
    const bool strayed = strike.mishap == Mishap::kMisdirectedWrite;
    // A full host explains only the refusals that a full store does.
    if (strike.mishap == Mishap::kHostFills) continue;
    if (strike.mishap < Mishap::kFlippedRead) {
      harm.errors = true;
      harm.failed_flush |= strike.was_flush;
    } else if (strike.mishap == Mishap::kFlippedRead) {
      harm.misread = true;
      harm.misread_data |= !in_log && is_data(strike.sector);
    } else {
      harm.copies = true;
      harm.data |= !in_log && (strayed || is_data(strike.sector));
      harm.log |= in_log && (strayed || strike.offset >= sphere::kLogRingSector * kBlockSize);
    }
  }
  return harm;
}

void Trial::excuse(const Error& error) const {
  const Harm done = harm();
  const bool is_of_data = says(error, "fails its checksum") || says(error, "was just written");
  const bool explained = (done.errors && !(must_work_ && is_running()) &&
                          (error.fault == Fault::kIo || error.fault == Fault::kNoSpace)) ||
                         (is_of_data && (done.data || done.misread_data || done.failed_flush)) ||
                         ((done.log || done.misread) && says(error, "the log is damaged")) ||
                         (done.lost_page && says(error, "both copies of a metadata page are lost"));
  require(explained, "no fault explains this error: " + error.message);
  coverage_.add(is_of_data ? "errors from bad data" : "errors from the device");
}

bool Trial::is_running() const { return is_open() && runtime_->store().health().check(); }

Outcome Trial::call(absl::FunctionRef<Status()> action, std::initializer_list<Fault> refusals) {
  const Status status = action();
  if (status) return Outcome::kDone;
  if (std::ranges::count(refusals, status.error().fault) == 0) {
    excuse(status.error());
  } else if (status.failed_with(Fault::kNoSpace)) {
    coverage_.add("refusals for lack of space");
  }
  return is_running() ? Outcome::kNotDone : Outcome::kUnknown;
}

Outcome Trial::change(absl::FunctionRef<Status()> action, std::initializer_list<Fault> refusals) {
  const bool was_running = is_running();
  const Outcome outcome = call(action, refusals);
  if (was_running) return outcome;
  require(outcome != Outcome::kDone, "a stopped store has acknowledged a change");
  return Outcome::kNotDone;
}

void Trial::scrub() {
  call([&]() -> Status {
    const ScrubReport report = TRY(logstor::scrub(*runtime_, {}));
    const Harm done = harm();
    if (done.errors) return {};
    require(report.lost_pages == 0, "scrub has found a page lost");
    if (!done.data && !done.misread_data && report.damage.count() != 0) {
      throw std::runtime_error("scrub has found " + report.damage.kept().front().text());
    }
    require(report.healed + report.bad_copies == 0 || done.copies || done.misread,
            "scrub has found a bad copy");
    coverage_.add("scrubs");
    coverage_.add("copies healed by scrub", report.healed);
    return {};
  });
}

void Trial::open(bool with_threads) {
  options_.store.background_threads = with_threads;
  Result<std::unique_ptr<Runtime>> opened = Runtime::open(host_, options_);
  if (opened) {
    runtime_ = std::move(*opened);
    coverage_.add("histories undone", runtime_->store().recovery().histories_undone);
  } else if (!harm().errors || !says(opened.error(), "both copies")) {  // One torn, one unread.
    excuse(opened.error());
  }
}

void Trial::close() {
  if (change([&] { return runtime_->close(); }) == Outcome::kDone) {
    expected_.disk.make_durable(expected_.disk.now());
    expected_.files.make_durable(expected_.files.now());
    require(!harm().failed_flush, "a store has closed cleanly after a failed flush");
  }
  coverage_.add("steals", runtime_->store().journal().cache().counters().steals);
  runtime_.reset();
}

void Trial::preen() {
  const Result<FsckReport> report = fsck(host_, options_.store, {.mode = FsckMode::kPreen});
  if (!report) {
    if (!harm().errors) excuse(report.error());
    return;
  }
  require(report->losses.count() == 0, "fsck -p has given something up");
  const Harm done = harm();
  if (!done.errors && !done.misread && !done.copies) require_none(report->check.findings);
  coverage_.add("rebuilds by fsck", report->rebuilt ? 1 : 0);
}

void Trial::expect_failed_flush_to_be_final() {
  if (!harm().failed_flush || host_.halted() || !is_open()) return;
  // These wait for a flush that another thread has yet to return from.
  const Status flushed = runtime_->store().zones().flush();
  require(!flushed || !runtime_->store().journal().log().force_all(),
          "a failed flush was forgotten");
  const uint64_t changes = host_.changes();
  const std::string block = pattern(1, kBlockSize);
  require(!runtime_->disk().write(0, as_bytes(block)) && !runtime_->disk().discard(0, kTiB) &&
              !runtime_->disk().flush() && !runtime_->namespaces().flush() &&
              !runtime_->namespaces().create({kObjectsDirectory, "late"}, {S_IFDIR | 0755}) &&
              !runtime_->snapshots().create() &&
              !runtime_->store().journal().checkpointer().checkpoint(),
          "a change was acknowledged after a failed flush");
  const char* cause = host_.strikes().size() == 1 ? ": cannot flush" : ": cannot ";
  const nlohmann::ordered_json status = MUST(report_status(*runtime_));
  const std::string reason = status.at("reason").dump();
  require(status.at("state") == "read-only", "status does not say read-only");
  require(reason.find(cause) != std::string::npos, "status gives another reason: " + reason);
  // A call that another thread had begun may still arrive.
  require(options_.store.background_threads || host_.changes() == changes,
          "a stopped store has written");
  coverage_.add("stores stopped by a failed flush");
}

void Trial::write_past_the_log() {
  sphere::LogWriter& log = runtime_->store().journal().log();
  MUST(log.force_all());
  MUST(log.force(MUST(log.append({}))));
}

void Trial::expect_to_work(absl::FunctionRef<void()> use) {
  must_work_ = true;
  use();
  must_work_ = false;
}

bool Trial::end_session() {
  if (is_running() && !host_.halted()) {
    if (random_() % 3 == 0) {
      close();
    } else if (harm().log) {
      write_past_the_log();
    }
  }
  // A cut that tears the good copy of a page, while the other is bad, would be a second fault.
  const bool may_tear = options_.store.background_threads && harm().copies;
  const bool power_cut = !may_tear && random_() % 3 != 0;
  crash(power_cut);
  return power_cut;
}

void Trial::crash(bool power_cut) {
  if (is_open()) coverage_.add("steals", runtime_->store().journal().cache().counters().steals);
  power_cut ? host_.cut_power() : host_.kill_process();
  runtime_.reset();
  forget_session();
}

void Trial::forget_session() {
  const Harm done = harm();
  lasting_ = {.copies = done.copies, .data = done.data, .log = done.log};
  host_.inject({}, 0, 0);
}

void Trial::compare() {
  if (!host_.halted()) expected_.recover(*runtime_, [&](const Error& error) { excuse(error); });
}

bool Trial::recover() {
  options_.store.background_threads = false;
  Result<std::unique_ptr<Runtime>> opened = Runtime::open(host_, options_);
  if (!opened && says(opened.error(), "a repair of the store was left unfinished")) {
    preen();
    opened = Runtime::open(host_, options_);
  }
  if (!opened && lasting_.log && says(opened.error(), "the log is damaged")) {
    coverage_.add("damaged logs refused");
    return false;
  }
  runtime_ = MUST(std::move(opened));
  lasting_.log = false;
  coverage_.add("histories undone", runtime_->store().recovery().histories_undone);
  compare();
  require_none(MUST(check(*runtime_, {})).findings);
  const uint64_t healed = runtime_->store().journal().cache().counters().healed;
  require(lasting_.copies || healed == runtime_->store().recovery().pages_healed,
          "recovery has left a page with one good copy");
  return true;
}

}  // namespace logstor::test::simulation
