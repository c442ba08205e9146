#compdef logstorfs logstorfs-fsck
# Each program knows its own commands and options.
local -a found
found=(${(f)"$(${(Q)words[1]/#\~\//$HOME/} --complete \
  "${(@Q)words[2,CURRENT]/#\~\//$HOME/}" 2>/dev/null)"})
if [[ $found[1] == / ]]; then
  _files
else
  compadd -a found
fi
