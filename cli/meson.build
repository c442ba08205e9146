# A library of its own, so that the engine's tests can run requests without linking FUSE.
requests_deps = [core_dep, dependency('nlohmann_json', include_type: 'system')]
requests_lib = static_library(
  'logstor-requests',
  files(
    'requests/backup_commands.cpp',
    'requests/commands.cpp',
    'requests/image_commands.cpp',
    'requests/status.cpp',
  ),
  dependencies: requests_deps,
)
requests_dep = declare_dependency(link_with: requests_lib, dependencies: requests_deps)

cli_deps = [
  requests_dep,
  fuse_dep,
  dependency('blkid', version: '>=2.35', include_type: 'system'),
  dependency('CLI11', include_type: 'system'),
]

cli_lib = static_library(
  'logstor-cli',
  files(
    'commands/attach.cpp',
    'commands/create.cpp',
    'commands/daemon.cpp',
    'commands/daemon_process.cpp',
    'commands/frozen_snapshot.cpp',
    'commands/metrics.cpp',
    'commands/mount.cpp',
    'commands/open_store.cpp',
    'commands/run_on_store.cpp',
    'commands/segment_request.cpp',
    'commands/stop_helper.cpp',
    'commands/unmount.cpp',
    'commands/watch.cpp',
    'control/access.cpp',
    'control/admission.cpp',
    'control/channel.cpp',
    'control/client.cpp',
    'control/message.cpp',
    'control/relay.cpp',
    'control/server.cpp',
    'control/sockets.cpp',
    'fsck.cpp',
    'logstorfs.cpp',
    'system/child_process.cpp',
    'system/dirty_limit.cpp',
    'system/freeze.cpp',
    'system/image_layout.cpp',
    'system/loop_devices.cpp',
    'system/loop_search.cpp',
    'system/memory_limit.cpp',
    'system/mount_namespaces.cpp',
    'system/mounts.cpp',
    'system/processes.cpp',
    'system/teardown.cpp',
    'terminal/completion.cpp',
    'terminal/program.cpp',
    'terminal/progress_bar.cpp',
    'terminal/prometheus.cpp',
    'terminal/rates.cpp',
    'terminal/reports.cpp',
    'usage/backup_usage.cpp',
    'usage/image_usage.cpp',
    'usage/store_usage.cpp',
  ),
  cpp_args: '-DLOGSTORFS_VERSION="@0@"'.format(meson.project_version()),
  dependencies: cli_deps,
)
cli_dep = declare_dependency(link_with: cli_lib, dependencies: cli_deps)

logstorfs = executable('logstorfs', 'logstorfs_main.cpp', dependencies: cli_dep, install: true)
logstorfs_fsck = executable('logstorfs-fsck', 'fsck_main.cpp', dependencies: cli_dep, install: true)
