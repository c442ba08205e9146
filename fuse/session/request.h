// Helpers shared by the handlers of FUSE requests: access to the mount's state, and sending
// replies. Handlers run concurrently and call these with no lock held. Each request gets exactly
// one reply, which frees the request. A handler does whatever may throw inside answer() or
// answer_status(), because an exception cannot pass through libfuse.
#pragma once

#include "fuse/session/error_numbers.h"
#include "fuse/session/operations.h"
#include "store/base/threads.h"

namespace logstor::mounted {

// Each of these functions fills in the handlers of one *_operations.cpp file.
void add_name_operations(fuse_lowlevel_ops& ops);
void add_attribute_operations(fuse_lowlevel_ops& ops);
void add_file_operations(fuse_lowlevel_ops& ops);

inline Filesystem& filesystem_of(fuse_req_t request) {
  return *static_cast<Filesystem*>(fuse_req_userdata(request));
}
inline const Tree& tree_of(fuse_req_t request) { return filesystem_of(request).tree(); }
inline Namespaces& namespaces_of(fuse_req_t request) { return tree_of(request).namespaces(); }

inline File& file_of(const fuse_file_info* file) {
  return *reinterpret_cast<File*>(file->fh);  // NOLINT(performance-no-int-to-ptr)
}

// Replies with the errno of `error`, and reports the error to the Monitor.
inline void reply_error(fuse_req_t request, const Error& error) {
  const Tree& tree = tree_of(request);
  std::ignore = sphere::catching([&] {
    // Recorded before the reply, so that `logstorfs status` already shows the failure when the
    // caller sees it.
    tree.monitor().note_failure(error);
    if (!tree.has_stopped()) log_sparingly(error);  // The monitor logs a stopped store.
    return Status();
  });
  fuse_reply_err(request, to_errno(error));
}

// Runs `handler`, which returns a Status. On success the handler must have sent the reply itself,
// as the last thing that could throw. If it fails or throws, it must not have replied, and this
// function replies with the errno.
template <class Handler>
void answer(fuse_req_t request, const Handler& handler) {
  Monitor& monitor = tree_of(request).monitor();  // A reply frees the request.
  if (const Status status = sphere::catching(handler); !status)
    reply_error(request, status.error());
  monitor.note_use();
}

// Like answer(), for a request whose reply has no data. `handler` never replies.
template <class Handler>
void answer_status(fuse_req_t request, const Handler& handler) {
  answer(request, [&]() -> Status {
    TRY(handler());
    fuse_reply_err(request, 0);
    return {};
  });
}

// Runs `change`, which can fail halfway through a file's bytes from `offset` up to `end`. The
// kernel assumes that a failed request changed nothing, so after a failure its cache is
// invalidated.
template <class Change>
Status change_file(fuse_req_t request, InodeNumber file, uint64_t offset, uint64_t end,
                   const Change& change) {
  Status status = sphere::catching(change);
  if (!status && file.is_in_objects() && offset < end)
    filesystem_of(request).invalidator().invalidate({file.number(), offset, end});
  return status;
}

inline fuse_entry_param entry_of(const struct stat& info) {
  const double seconds = Tree::seconds_to_cache(InodeNumber(info.st_ino));
  return {info.st_ino, 0, info, seconds, seconds};
}

// Returns the directory entry that a request wants to change. Fails with kDenied if the directory
// is outside objects/.
inline Result<Place> place_of(fuse_ino_t directory, const char* name) {
  if (InodeNumber(directory).is_in_objects()) return Place{InodeNumber(directory).inode_id(), name};
  return fail(Fault::kDenied, "outside objects/, only commands change the tree");
}

// Creates a file, directory or link that is owned by the user and group of the calling process.
// Fails with kDenied outside objects/, and passes on the errors of Namespaces::create(), such as
// kExists and kNoSpace. It sends no reply.
inline Result<InodeInfo> create_inode(fuse_req_t request, fuse_ino_t directory, const char* name,
                                      mode_t mode, const char* target = "") {
  const fuse_ctx* caller = fuse_req_ctx(request);
  return namespaces_of(request).create(TRY(place_of(directory, name)),
                                       {mode, caller->uid, caller->gid, target});
}

}  // namespace logstor::mounted
