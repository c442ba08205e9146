#include "core/config/config.h"
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;

// Of a snapshot every half hour for 100 days, up to noon on Wednesday 4 March 2026.
std::vector<int64_t> minutes_kept(const Retention& keep) {
  const Time noon = std::chrono::sys_days(2026y / 3 / 4) + 12h;
  std::vector<Time> times;
  for (Time time = noon; time > noon - 2400h; time -= 30min) times.push_back(time);
  std::vector<int64_t> minutes;
  const std::vector<bool> kept = choose_kept(times, keep);
  for (size_t i = 0; i < kept.size(); ++i) {
    if (kept[i]) minutes.push_back((noon - times[i]) / 1min);
  }
  return minutes;
}

TEST(Retention, EachCountKeepsTheNewestOfSoManyPeriods) {
  constexpr int64_t kDay = int64_t{24} * 60;
  constexpr int64_t kLastNight = 12 * 60 + 30;
  EXPECT_THAT(minutes_kept({.last = 3}), ElementsAre(0, 30, 60));
  EXPECT_THAT(minutes_kept({.hourly = 3}), ElementsAre(0, 30, 90));
  EXPECT_THAT(minutes_kept({.daily = 3}), ElementsAre(0, kLastNight, kLastNight + kDay));
  EXPECT_THAT(minutes_kept({.weekly = 3}),
              ElementsAre(0, kLastNight + 2 * kDay, kLastNight + 9 * kDay));
  EXPECT_THAT(minutes_kept({.monthly = 3}),
              ElementsAre(0, kLastNight + 3 * kDay, kLastNight + 31 * kDay));
  EXPECT_THAT(minutes_kept({.last = 2, .daily = 2}), ElementsAre(0, 30, kLastNight));
  EXPECT_EQ(minutes_kept({}).size(), 4800);
}

class ScheduleTest : public testing::Test, public EngineRig {
 public:
  // An hour later than any snapshot so far.
  void tick(const Retention& keep = {}) const {
    MUST(Scheduler(runtime->snapshots()).run({1h, keep}, std::chrono::system_clock::now() + 61min));
  }
  std::vector<uint32_t> numbers() const {
    std::vector<uint32_t> all;
    for (VersionId number{}; const auto next = MUST(runtime->snapshots().next_after(number));)
      all.push_back(raw(number = next->number));
    return all;
  }
};

TEST_F(ScheduleTest, ASnapshotIsTakenOnlyWhenItIsDueAndTheDiskHasChanged) {
  tick();
  EXPECT_THAT(numbers(), ElementsAre());
  write(0, "a");
  tick();
  const uint64_t changes = host.changes();
  tick();
  EXPECT_EQ(host.changes(), changes);
  write(0, "b");
  const auto wait =
      MUST(Scheduler(runtime->snapshots()).run({1h, {}}, std::chrono::system_clock::now() + 20min));
  EXPECT_THAT(wait, testing::AllOf(testing::Gt(30min), testing::Le(40min)));
  EXPECT_THAT(numbers(), ElementsAre(1));
  crash_and_recover();
  MUST(runtime->disk().extend(2 * kTiB));
  tick();
  EXPECT_THAT(numbers(), ElementsAre(1, 2));
}

TEST_F(ScheduleTest, AClockThatWasPutBackHoldsNothingUp) {
  write(0, "a");
  tick();
  write(0, "b");
  MUST(Scheduler(runtime->snapshots()).run({1h, {}}, std::chrono::system_clock::now() - 999h));
  EXPECT_THAT(numbers(), ElementsAre(1, 2));
}

TEST_F(ScheduleTest, ItNeitherDriftsNorMakesUpForEachMissedTime) {
  const Time start = std::chrono::system_clock::now();
  Scheduler scheduler(runtime->snapshots());
  const auto wait_at = [&](std::chrono::minutes elapsed) {
    write(0, std::to_string(elapsed.count()));
    return MUST(scheduler.run({1h, {}}, start + elapsed));
  };
  EXPECT_EQ(wait_at(0min), 60min);
  EXPECT_EQ(wait_at(61min), 59min);
  EXPECT_EQ(wait_at(100h + 15min), 45min);
  EXPECT_EQ(wait_at(100h + 16min), 44min);
  EXPECT_EQ(wait_at(100h + 5min), 55min);  // A small step back keeps the appointment.
  EXPECT_THAT(numbers(), ElementsAre(1, 2, 3));
  EXPECT_EQ(wait_at(50h + 1min), 60min);
  EXPECT_THAT(numbers(), ElementsAre(1, 2, 3, 4));
}

TEST_F(ScheduleTest, ItsThreadNoticesThatTheClockHasJumpedEitherWay) {
  std::atomic<int> hours_off = 0;
  Scheduler scheduler(runtime->snapshots());
  write(0, "a");
  scheduler.start_thread({24h, {}}, [&] {
    return std::chrono::system_clock::now() + std::chrono::hours(hours_off.load());
  });
  uint32_t expected = 0;
  for (const int next_jump : {30, -100, -100}) {
    const VersionId number{++expected};
    for (int tries = 0; tries < 6000 && !runtime->snapshots().find(number); ++tries)
      std::this_thread::sleep_for(10ms);
    write(0, std::to_string(expected));
    hours_off = next_jump;
  }
  scheduler.stop_thread();
  EXPECT_THAT(numbers(), ElementsAre(1, 2, 3));
}

TEST_F(ScheduleTest, ItSparesWhatWasTakenByHandWhatIsInUseAndTheNewest) {
  snapshot();
  for (const char* text : {"2", "3", "4", "5"}) {
    write(0, text);
    tick();
  }
  std::unique_ptr<Image> open = MUST(runtime->snapshots().open(VersionId{2}));
  MUST(runtime->clones().create(VersionId{3}, "clone"));
  EXPECT_THAT(MUST(find_expired(runtime->snapshots(), {.monthly = 1})), ElementsAre(VersionId{4}));
  EXPECT_THAT(numbers(), ElementsAre(1, 2, 3, 4, 5));
  tick({.monthly = 1});
  EXPECT_THAT(numbers(), ElementsAre(1, 2, 3, 5));
  open.reset();
  MUST(runtime->clones().remove("clone"));
  tick({.last = 1});
  EXPECT_THAT(numbers(), ElementsAre(1, 5));
}

TEST(ScheduleConfig, TakesTimesWithUnitsAndRefusesOthersByLine) {
  const auto parse = [](const std::string& every) {
    return parse_config(
        "log.path = 'l'\nstore.segment.path = 's'\n[snapshots]\nkeep-daily = 7\nevery = " + every,
        "/a.toml");
  };
  EXPECT_EQ(MUST(parse("'15m'")).schedule.keep, Retention{.daily = 7});
  for (const char* text : {"'7200s'", "'120 min'", "'2h'", "'2 hours'"})
    EXPECT_EQ(MUST(parse(text)).schedule.every, 2h) << text;
  for (const char* text :
       {"60", "'0s'", "'-1h'", "'1 month'", "'5ms'", "'367d'", "'99999999999w'", "true"})
    EXPECT_TRUE(fails(parse(text), Fault::kInvalid, "a.toml:5: every")) << text;
}

}  // namespace
}  // namespace logstor::test
