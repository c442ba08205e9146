#include "store/api/access.h"
#include "store/large/whole_object.h"

namespace sphere::api {

Object Access::handle(const std::shared_ptr<State>& state, Pin pin) {
  Object object;
  object.pid_ = pin.release();
  if (object) object.state_ = state;
  return object;
}

Result<Pid> Access::pid_of(const Object& object, const std::shared_ptr<State>& state) {
  if (!object) return fail(Fault::kInvalid, "the handle is to no object");
  if (object.state_ != state) return fail(Fault::kInvalid, "the handle is of another store");
  return object.pid_;
}

Object::Object(const Object& other) : state_(other.state_), pid_(other.pid_) {
  if (*this) state_->pins().add(pid_);
}

Object::~Object() {
  if (*this) state_->pins().remove(pid_);
}

Result<Layout> Object::layout() const {
  const Pid pid = TRY(Access::pid_of(*this, state_));
  return layout_of(state_->store->objects(), {pid});
}

Status Object::read(uint64_t offset, MutableBytes out) const {
  return read_as(nullptr, offset, out);
}

Result<Object> Object::follow(uint64_t offset) const { return follow_as(nullptr, offset); }

Status Object::read_as(const Type* type, uint64_t offset, MutableBytes out) const {
  const Pid pid = TRY(Access::pid_of(*this, state_));
  return read_object(state_->store->objects(), {pid, type}, offset, out);
}

Result<Object> Object::follow_as(const Type* type, uint64_t offset) const {
  const Pid pid = TRY(Access::pid_of(*this, state_));
  Pin target = TRY(follow_reference(state_->pins(), [&] {
    return read_object_reference(state_->store->objects(), {pid, type}, offset);
  }));
  return Access::handle(state_, std::move(target));
}

}  // namespace sphere::api
