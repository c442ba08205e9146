install_man('man/logstorfs.1', 'man/logstorfs.toml.5', 'man/logstorfs-fsck.8')

# fsck(8) finds a checker by the type in fstab.
install_symlink('fsck.fuse.logstorfs', install_dir: get_option('sbindir'),
                pointing_to: get_option('prefix') / get_option('bindir') / 'logstorfs-fsck')
install_symlink('fsck.fuse.logstorfs.8', install_dir: get_option('mandir') / 'man8',
                pointing_to: 'logstorfs-fsck.8')

bash_completions = get_option('datadir') / 'bash-completion/completions'
install_data('completion.bash', rename: 'logstorfs', install_dir: bash_completions)
install_symlink('logstorfs-fsck', install_dir: bash_completions, pointing_to: 'logstorfs')
install_data('completion.zsh', rename: '_logstorfs', install_dir: get_option('zsh_completion_dir'))

configure_file(
  input: 'logstorfs@.service.in',
  output: 'logstorfs@.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system',
)
