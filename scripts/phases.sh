# shellcheck shell=bash
# Times the phases of a script. Source this file. The outermost script that does so prints a summary when it exits.

# phase NAME COMMAND...: runs the command in a subshell.
phase() (
  phase_name=$1
  # shellcheck disable=SC2034 # The trap reads it.
  phase_start=$SECONDS
  trap 'phase_line "$phase_name" $((SECONDS - phase_start)) $? | tee -a "$PHASE_LOG"' EXIT
  echo "== $phase_name"
  ("${@:2}")
)

# phase_line NAME SECONDS STATUS
phase_line() {
  local outcome=passed
  (($3 == 0)) || outcome=FAILED
  printf '== %-22s %2d:%02d  %s\n' "$1" $(($2 / 60)) $(($2 % 60)) "$outcome"
}

phase_summary() {
  printf '\nMinutes and seconds for each phase:\n'
  cat "$PHASE_LOG"
  phase_line total "$SECONDS" "$1"
  rm -f "$PHASE_LOG"
}

if [[ -z ${PHASE_LOG:-} ]]; then
  PHASE_LOG=$(mktemp)
  export PHASE_LOG
  trap 'phase_summary $?' EXIT
fi
