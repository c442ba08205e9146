# Completes logstorfs and logstorfs-fsck. Each knows its own commands and options.
_logstorfs() {
  local found word words=()
  for word in "${COMP_WORDS[@]:1:COMP_CWORD}"; do
    [[ $word == = ]] || words+=("${word/#\~\//$HOME/}")
  done
  [[ ${COMP_WORDS[COMP_CWORD]} != = ]] || words+=("")
  mapfile -t found < <("${1/#\~\//$HOME/}" --complete "${words[@]}" 2>/dev/null)
  COMPREPLY=()
  if [[ ${found[0]:-} == / ]]; then
    compopt -o default 2>/dev/null
    return
  fi
  for word in "${found[@]}"; do COMPREPLY+=("$(printf %q "$word")"); done
}
complete -F _logstorfs logstorfs logstorfs-fsck
