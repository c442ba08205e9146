#include "store/api/access.h"
#include "store/bulk/bulk_load.h"

namespace sphere::api {

struct Load::Running {
  explicit Running(std::shared_ptr<State> shared)
      : state(std::move(shared)), load(state->store->heap(), state->store->pages()) {}

  std::shared_ptr<State> state;
  BulkLoad load;
};

Load Access::begin_load(const std::shared_ptr<State>& state) {
  return Load(std::make_unique<Load::Running>(state));
}

Load::Load(std::unique_ptr<Running> running) : running_(std::move(running)) {}
Load::Load(Load&& other) noexcept = default;
Load& Load::operator=(Load&& other) noexcept = default;
Load::~Load() = default;

Result<Ref<>> Load::allocate(const Layout& layout) {
  return Ref<>{
      TRY(step(running_, [&](Running& running) { return running.load.allocate(layout); }))};
}

Status Load::first_write(Ref<> object, Bytes contents) {
  return step(running_,
              [&](Running& running) { return running.load.first_write(object.pid, contents); });
}

Status Load::first_write(Ref<> object, const Unswizzle& fill) {
  return step(running_, [&](Running& running) -> Status {
    if (!fill) return fail(Fault::kInvalid, "a first write needs contents or a callback");
    return running.load.first_write(object.pid, fill);
  });
}

Result<Object> Load::commit(Ref<> top) {
  Result<Object> handle = step(running_, [&](Running& running) -> Result<Object> {
    if (!running.load.contains(top.pid)) {
      return fail(Fault::kInvalid, "object {:#x} is not of this load", raw(top.pid));
    }
    TRY(running.load.finish());
    Staging& staging = running.load.staging();
    sphere::History history = TRY(running.state->store->begin(staging.log_cost()));
    TRY(staging.attach(history.log(), history.ledger()));
    Pin pin(running.state->pins(), top.pid);
    TRY(history.commit());
    return Access::handle(running.state, std::move(pin));
  });
  running_.reset();
  return handle;
}

}  // namespace sphere::api
