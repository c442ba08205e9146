// The subcommands of `logstorfs`, as functions that cli/usage calls with the parsed arguments. A
// `store` argument is the user's STORE: a mount directory or the path of a config file.
//
// They run on the program's main thread, and the caller needs no lock. A failure carries a message
// for the user, which the caller prints. The comments below name only the notable faults. Errors
// from system calls, the config, the store and its daemon are passed on as well.
#pragma once

#include "cli/requests/commands.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

struct CreateArguments {
  std::string config;
  std::optional<std::string> size;      // Of disk.img, as the user typed it, such as "10g".
  std::optional<std::string> capacity;  // The most that the store's one segment may grow to.
};
// Creates a store. If the config file does not exist, this writes one, and removes it again after a
// failure.
Status create(const CreateArguments& arguments);

struct MountArguments {
  std::string config;
  std::string directory;
  bool foreground = false;
  bool takeover = false;                 // See OpeningOptions in open_store.h.
  std::optional<unsigned> wait_seconds;  // How long to wait for the store's lock.
  std::vector<std::string> options;      // Mount options.
};
// Mounts a store and serves it until it is unmounted. Unless `foreground` is set, this forks and
// returns in both processes: in the parent once the mount is usable or has failed, and in the
// daemon after the unmount. If mounting fails, only the parent returns the error. Fails with kBusy
// if the store is in use, or if another store is mounted on the directory.
Status mount(const MountArguments& arguments);

// Unmounts a store, and waits until its daemon has closed it. If `recursive`, this first unmounts
// the filesystems on the store's images and detaches their loop devices. Fails with kInvalid if no
// store is mounted on `directory`. Fails with kBusy if the mount is still in use, or if the daemon
// does not answer. A failure can also come after the unmount: the daemon may fail to close the
// store, or a bind mount may keep it open (kBusy). The message of a failure lists what had already
// been unmounted and detached.
Status unmount(const std::string& directory, bool recursive);

// Prints a line of I/O rates every `seconds`: `count` lines, or until interrupted if `count` is
// unset. Fails with kInvalid if the store is not mounted.
Status watch(const std::string& store, double seconds, std::optional<uint64_t> count, bool as_json);

// Prints the store's metrics for Prometheus. A store that is down gets metrics that say so. That
// counts as success if `store` is a directory or has a mount, so that a script which publishes the
// output only after success does not go on showing the last good figures.
Status print_metrics(const std::string& store);

// Fails with kTooLarge if `bytes` is more than an image or a segment can have. `what` names the
// argument in the message.
Status check_size_limit(std::string_view what, uint64_t bytes);

// Builds the request for `segment add`. Fails with kInvalid if `path` lies in the store itself.
Result<Json> segment_request(const std::string& store, const std::string& path,
                             const std::optional<std::string>& size);

// Builds the request for `objects import`. Fails with kInvalid if `directory` overlaps the store's
// own mount.
Result<Json> import_request(const std::string& store, const std::string& directory,
                            const std::string& name);

// Runs a request (see cli/requests/commands.h), and returns its result. If the store is mounted,
// its daemon runs the request. If it is not mounted, this process opens the store, runs the
// request, and closes the store. A request that has a stream reads standard input or writes
// standard output. Shows a progress bar, and fails with kBusy on Ctrl-C. `request` must be well
// formed.
Result<Json> run_on_store(const std::string& store, const Json& request);
// Returns the store's mount, or nothing if it is not mounted. `store` must be a real path
// (absolute, with no symbolic links).
std::optional<Mount> mount_of(const std::string& store);

// Runs a "snapshot-create" request while the filesystems that are mounted from the image are
// frozen. If no filesystem is mounted from it, this warns and takes an ordinary snapshot. If the
// filesystems may have thawed too early, the call fails, but the snapshot stays and is not marked
// as frozen. The process must have only one thread, because this forks.
Result<Json> create_frozen_snapshot(const std::string& store, const Json& request);

// Attaches an image of a mounted store to a loop device, and returns the device's path. If the
// image is attached already, this updates that device's size and partitions instead, or fails with
// kBusy if `sector_size` differs from the device's. `image` is a path in the mounted tree, or the
// name of a snapshot or a clone. Fails with kInvalid if the store is not mounted, and with
// kNotFound if it has no such image. detach() and browse() fail in these two ways too.
Result<std::string> attach(const std::string& store, const std::string& image,
                           std::optional<unsigned> sector_size);
// Detaches the image's loop devices. Fails with kNotFound if it has none.
Status detach(const std::string& store, const std::string& image);

struct BrowseArguments {
  std::string store;
  std::string snapshot;
  std::string directory;
  std::optional<int> partition;
  std::optional<unsigned> sector_size;
};
// Mounts the filesystem inside a snapshot read-only. The filesystem's journal is replayed in a
// temporary clone, which disappears when that filesystem is unmounted. If the store is full or
// read-only, this warns and mounts the snapshot without replaying the journal. Fails with kInvalid
// unless the snapshot, or its `partition` if that is set, holds exactly one filesystem.
Status browse(const BrowseArguments& arguments);

}  // namespace logstor::cli
