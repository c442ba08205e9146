// What the subcommands of `logstorfs` do, once their arguments are parsed.
#pragma once

#include "cli/requests/commands.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

struct CreateArguments {
  std::string config;
  std::optional<std::string> size;
  std::optional<std::string> capacity;
};
Status create(const CreateArguments& arguments);

struct MountArguments {
  std::string config;
  std::string directory;
  bool foreground = false;
  bool takeover = false;
  std::optional<unsigned> wait_seconds;
  std::vector<std::string> options;
};
// In the background this forks, and returns in both processes: in the parent once the tree is
// usable, and in the daemon when it is unmounted.
Status mount(const MountArguments& arguments);

// If `recursive`, it first unmounts the filesystems on the images and detaches their loop devices.
Status unmount(const std::string& directory, bool recursive);

// Prints a line of rates after each interval: `count` of them, or with none until interrupted.
Status watch(const std::string& store, double seconds, std::optional<uint64_t> count, bool as_json);

// Fails with kTooLarge if `bytes` is more than an image or a segment can have. `what` names the
// argument in the message.
Status check_size_limit(std::string_view what, uint64_t bytes);

// The request for `segment add`.
Result<Json> segment_request(const std::string& store, const std::string& path,
                             const std::optional<std::string>& size);

// The request for `objects import`.
Result<Json> import_request(const std::string& store, const std::string& directory,
                            const std::string& name);

// Runs a request on STORE: in its daemon if it is mounted, and otherwise here. Its stream, if it
// has one, is standard input or output.
Result<Json> run_on_store(const std::string& store, const Json& request);
// `store` is the real path of a mount folder or a config file.
std::optional<Mount> mount_of(const std::string& store);

// `request` is for `snapshot create`.
Result<Json> create_frozen_snapshot(const std::string& store, const Json& request);

// `image` is a path in the tree, or the name of a snapshot or a clone. It returns the device.
Result<std::string> attach(const std::string& store, const std::string& image,
                           std::optional<unsigned> sector_size);
Status detach(const std::string& store, const std::string& image);

struct BrowseArguments {
  std::string store;
  std::string snapshot;
  std::string directory;
  std::optional<int> partition;
  std::optional<unsigned> sector_size;
};
Status browse(const BrowseArguments& arguments);

}  // namespace logstor::cli
