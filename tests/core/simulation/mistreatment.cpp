// The faults that befall a store while it is not open.
#include <nlohmann/json.hpp>

#include "store/check/page_scrub.h"
#include "tests/core/simulation/actions.h"
#include "tests/support/status.h"

namespace logstor::test::simulation {
namespace {

Sector pick_page_of_objects(Runtime& runtime, uint64_t seed) {
  sphere::Heap& heap = runtime.store().heap();
  std::vector<sphere::PageId> pages;
  for (const sphere::PartitionId id : MUST(heap.object_partitions())) {
    std::ranges::copy(sphere::pages_of(MUST(heap.objects.open(id))), std::back_inserter(pages));
  }
  return pages[seed % pages.size()].sector;
}

void free_all(Trial& trial) {
  const Status freed = trial.runtime().reclaimer().finish();
  if (!trial.is_running()) return;  // A commit has met the damage.
  require(freed.has_value(),
          freed ? "" : "damage has stopped reclamation: " + freed.error().message);
  const CatalogRecord catalog = MUST(trial.runtime().catalog().read());
  if (catalog.reaping == 0 && catalog.pending_deletion == 0 && catalog.leaky_versions == 0) return;
  require(MUST(report_status(trial.runtime())).at("state") == "damaged",
          "space is not freed, and the state does not say why");
  trial.coverage().add("deletions that met damage");
}

}  // namespace

void try_old_copies(const Trial& origin, uint64_t seed) {
  for (const sphere::SegmentOptions& segment : origin.store_options().segments) {
    Trial trial(origin, seed, origin.coverage());
    if (!trial.host().open(segment.path + ".copy", sphere::Access::kRead, {})) continue;
    trial.put_back_copy_of(segment.path);
    if (const auto opened = trial.try_open(); !opened) {
      require(fails(opened, Fault::kInvalid, segment.path + ": is an older copy"),
              opened.error().message);
      trial.coverage().add("old copies refused");
    } else {
      trial.expected().recover(**opened, [&](const Error& error) { trial.excuse(error); });
      trial.coverage().add("old copies that the log completes");
    }
  }
}

void try_a_lost_page(const Trial& origin, uint64_t seed) {
  Trial trial(origin, seed, origin.coverage());
  require(trial.recover(), "the log is damaged");
  MUST(trial.runtime().reclaimer().finish());
  const Sector page = pick_page_of_objects(trial.runtime(), seed);
  trial.close();
  trial.lose_page(page);
  trial.open();
  if (!trial.is_open()) return;

  Turns turns;
  Actions actions(trial, turns, seed);
  actions.delete_snapshot();
  free_all(trial);
  actions.write_much();  // This takes any sector that was freed wrongly.
  actions.read_all();
  actions.delete_all();
  free_all(trial);
  actions.write_much();
  actions.read_all();
  trial.coverage().add("lost pages");
}

}  // namespace logstor::test::simulation
