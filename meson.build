project(
  'logstorfs', 'cpp',
  version: '0.1.0',
  meson_version: '>=0.61',
  default_options: [
    'cpp_std=gnu++20', 'optimization=2', 'debug=false', 'warning_level=2',
    # Most of a file's compile time goes to the templates that it shares with its neighbours.
    # So names that are local to a file must still be unique in their library.
    'unity=on', 'unity_size=16',
  ],
)

cpp = meson.get_compiler('cpp')
add_project_arguments(
  '-D_FILE_OFFSET_BITS=64',
  # Unity files name their sources by full paths. Keeping these out of __FILE__ lets checkouts in
  # different directories share ccache's results.
  '-ffile-prefix-map=@0@/../='.format(meson.project_build_root()),
  cpp.get_supported_arguments('-Wconversion', '-Wsign-conversion', '-Wnon-virtual-dtor',
                              '-Wimplicit-fallthrough'),
  language: 'cpp',
)

top = include_directories('.')

subdir('store')
subdir('core')
subdir('fuse')
subdir('cli')
subdir('packaging')
if get_option('tests')
  subdir('tests')
endif
