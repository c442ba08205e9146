// A test fixture that opens a small store on a simulated disk through Sphere's public API, with
// helpers to create objects, cut the power, recover and check the heap. A helper throws, which
// fails the test, if the store returns an error. The fixture has no lock of its own.
#pragma once

#include "store/api/access.h"
#include "tests/support/store_rig.h"

namespace sphere::api {

using test::as_bytes, test::as_mutable_bytes, test::fails, test::pattern, test::small_options;

struct Node {
  uint64_t value = 0;
  Ref<Node> next;

  static Type type() { return describe<Node>("Node", 1, &Node::next); }
};

inline Pid pid_in(const std::string& contents, uint64_t offset) {
  return load<Reference>(as_bytes(contents), offset).pid();
}

inline void set_pid(std::string& contents, uint64_t offset, Pid target) {
  save(Reference(target), as_mutable_bytes(contents), offset);
}

inline std::string contents_of(const Object& object) {
  std::string contents(MUST(object.layout()).size, '?');
  MUST(object.read(0, as_mutable_bytes(contents)));
  return contents;
}

struct ApiRig {
  explicit ApiRig(uint64_t seed = 1, StoreOptions chosen = small_options())
      : disk(seed), options(std::move(chosen)) {
    MUST(sphere::Store::create(disk, options));
    open();
  }

  void open() { store = Access::wrap(MUST(sphere::Store::open(disk, options))); }
  void reopen() {
    MUST(store->close());
    open();
  }
  // Handles from before stay with the dead store.
  void crash_and_recover() {
    disk.cut_power();
    store.reset();
    open();
  }

  sphere::Store& inside() const { return Access::inside(*store); }
  Heap& heap() const { return inside().heap(); }
  Object root() const { return MUST(store->root()); }

  // Each of these four commits a history of its own.
  Object make(const Layout& layout, const std::string& contents = "") {
    History history = MUST(store->begin());
    Object object = MUST(history.allocate(layout, as_bytes(contents)));
    MUST(history.commit());
    return object;
  }
  template <Persistent T>
  Handle<T> make(const T& value) {
    History history = MUST(store->begin());
    Handle<T> handle = MUST(history.create(value));
    MUST(history.commit());
    return handle;
  }
  void link(const Object& holder, uint64_t offset, const Object& target) {
    History history = MUST(store->begin());
    MUST(history.write(holder, offset, bytes_of(Reference(target.ref().pid))));
    MUST(history.commit());
  }
  void set_root(const Object& object) {
    History history = MUST(store->begin());
    MUST(history.set_root(object));
    MUST(history.commit());
  }

  // Fills the partition that takes new objects, so that the next one is in another. The filling is
  // garbage.
  void leave_partition() {
    const Layout filling = Layout::scalar(kMaxObjectSize);
    const PartitionId first = partition_of(make(filling).ref().pid);
    while (heap().reservations().has_space(first)) make(filling);
  }

  bool exists(Pid pid) const { return MUST(heap().objects.exists(pid)); }
  void collect_partitions() const { MUST(inside().collector().collect_all()); }
  void fill_host() {
    disk.limit_space(disk.allocated_bytes("log") + disk.allocated_bytes("segment"));
  }

  // Checks the heap, and counts all that it stores, garbage included.
  uint64_t check() const {
    Findings findings;
    const HeapCensus census = MUST(check_heap(heap(), findings));
    EXPECT_THAT(findings.messages(), testing::IsEmpty());
    return census.objects + census.garbage;
  }

  SimulatedDisk disk;
  StoreOptions options;
  std::optional<Store> store;
};

class ApiTest : public testing::Test, public ApiRig {};

// Runs `change` on a store that `prepare` has filled, with the power cut at its first write, then
// at its second, and so on. `verify` sees each recovered store, and whether the change succeeded.
template <class Prepare, class Change, class Verify>
void cut_power_at_every_write(const Prepare& prepare, const Change& change, const Verify& verify) {
  for (uint64_t changes = 0; !testing::Test::HasFailure(); ++changes) {
    SCOPED_TRACE(fmt::format("cut after {} changes", changes));
    StoreOptions options = small_options();
    options.log_size = kMinLogSize;
    ApiRig rig(changes, options);
    prepare(rig);
    rig.disk.halt_after(changes);
    const bool succeeded = change(rig).has_value();
    const bool interrupted = rig.disk.halted();
    ASSERT_TRUE(succeeded || interrupted);
    rig.crash_and_recover();
    rig.check();
    verify(rig, succeeded);
    if (!interrupted) return;
  }
}

}  // namespace sphere::api
