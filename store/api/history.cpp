#include <algorithm>

#include "store/api/access.h"
#include "store/large/whole_object.h"

namespace sphere::api {
namespace {

// Checks that each reference about to be written names a live object. A Ref that the program copied
// out of an object may have outlived its target. So the target must be pinned by a handle, or be
// referenced already by the bytes that are being replaced.
Status check_references(const State& state, Subject subject, uint64_t offset, Bytes bytes) {
  const ObjectReader& objects = state.store->objects();
  std::vector<Pid> unheld = TRY(targets_in(objects, subject, offset, bytes));
  std::erase_if(unheld, [&](Pid target) { return state.pins().holds(target); });
  if (unheld.empty()) return {};
  std::vector<std::byte> before(bytes.size());
  TRY(read_object(objects, subject, offset, before));
  std::vector<Pid> present = TRY(targets_in(objects, subject, offset, before));
  std::ranges::sort(present);
  for (const Pid target : unheld) {
    if (!std::ranges::binary_search(present, target)) TRY(state.pins().require(target));
  }
  return {};
}

}  // namespace

struct History::Running {
  std::shared_ptr<State> state;
  sphere::History history;
};

Result<History> Access::begin(const std::shared_ptr<State>& state, uint64_t log_bytes) {
  sphere::History history = TRY(state->store->begin(std::min(log_bytes, kMaxLogSize)));
  return History(std::make_unique<History::Running>(History::Running{state, std::move(history)}));
}

History::History(std::unique_ptr<Running> running) : running_(std::move(running)) {}
History::History(History&& other) noexcept = default;
History& History::operator=(History&& other) noexcept = default;
History::~History() = default;

Result<Object> History::allocate(const Layout& layout, Bytes contents) {
  return step(running_, [&](Running& running) -> Result<Object> {
    if (!contents.empty() && contents.size() != layout.size) {
      return fail(Fault::kInvalid, "an object of {} bytes was given {}", layout.size,
                  contents.size());
    }
    const Pid pid = TRY(create_object(running.history, layout));
    if (!contents.empty()) {
      TRY(check_references(*running.state, {pid}, 0, contents));
      TRY(write_object(running.history, {pid}, 0, contents));
    }
    return Access::handle(running.state, Pin(running.state->pins(), pid));
  });
}

Status History::write_as(const Type* type, const Object& object, uint64_t offset, Bytes bytes) {
  return step(running_, [&](Running& running) -> Status {
    const Subject subject{TRY(Access::pid_of(object, running.state)), type};
    TRY(check_references(*running.state, subject, offset, bytes));
    return write_object(running.history, subject, offset, bytes);
  });
}

Status History::set_root(const Object& object) {
  return step(running_, [&](Running& running) -> Status {
    return running.history.set_root(object ? TRY(Access::pid_of(object, running.state)) : kNullPid);
  });
}

Status History::commit() {
  TRY(step(running_, [](Running& running) { return running.history.commit(); }));
  running_.reset();
  return {};
}

void History::abort() { running_.reset(); }

}  // namespace sphere::api
