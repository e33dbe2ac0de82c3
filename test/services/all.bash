# The list of services, for the scripts that act on all of them: every program here but "with".
scripts=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
read -ra services <<<"${AFTERBEAT_TEST_SERVICES:-$(find "$scripts" -maxdepth 1 -type f -executable ! -name with -printf '%f ')}"

# for_each_service FUNCTION calls it with each name and its index, all at once, and waits for all.
for_each_service() {
  local i status=0 jobs=()
  for i in "${!services[@]}"; do
    "$1" "${services[i]}" "$i" &
    jobs+=($!)
  done
  for i in "${!jobs[@]}"; do
    wait "${jobs[i]}" || { echo "$1 failed for ${services[i]}" >&2 && status=1; }
  done
  return "$status"
}

install_service() { "$scripts/$1" install >&2; }
