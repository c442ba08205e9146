fuse_deps = [core_dep, dependency('fuse3', version: '>=3.10', include_type: 'system')]

fuse_lib = static_library(
  'logstor-fuse',
  files(
    'session/attribute_operations.cpp',
    'session/cache_invalidator.cpp',
    'session/deferred_requests.cpp',
    'session/error_numbers.cpp',
    'session/file_operations.cpp',
    'session/mount_options.cpp',
    'session/name_operations.cpp',
    'session/operations.cpp',
    'session/request_loop.cpp',
    'session/request_queue.cpp',
    'session/session.cpp',
    'tree/tree.cpp',
  ),
  dependencies: fuse_deps,
)
fuse_dep = declare_dependency(link_with: fuse_lib, dependencies: fuse_deps)
