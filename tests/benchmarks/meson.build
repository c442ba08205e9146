executable(
  'sphere-bench',
  files(
    'sphere/lmdb_store.cpp',
    'sphere/machine.cpp',
    'sphere/main.cpp',
    'sphere/report.cpp',
    'sphere/sphere_store.cpp',
    'sphere/sqlite_store.cpp',
    'sphere/workload.cpp',
  ),
  dependencies: [
    store_dep,
    dependency('CLI11', include_type: 'system'),
    dependency('lmdb', include_type: 'system'),
    dependency('sqlite3', include_type: 'system'),
  ],
)
