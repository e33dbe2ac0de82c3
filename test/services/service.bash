# What the scripts in this folder share. Each defines install, start and stop, and ends with
# `dispatch "$@"`, which gives it these verbs:
#
#   install          fetches what this machine lacks
#   start DIR PORT   listens on loopback from PORT up, returns once it answers, and prints the
#                    variables for the tests; on a DIR used before, it has its data again
#   stop DIR         returns once the processes have gone; also after a start that failed
set -euo pipefail

tools=$(realpath -m "$(dirname "${BASH_SOURCE[0]}")/../../.tools")

dispatch() {
  case ${1:-}:$# in
    install:1) install ;;
    start:3)
      dir=$(realpath -m "$2") port=$3
      mkdir -p "$dir"
      start
      ;;
    stop:2)
      dir=$(realpath -m "$2")
      stop
      ;;
    *)
      echo "usage: $0 install | start DIR PORT | stop DIR" >&2
      exit 2
      ;;
  esac
}

fail() {
  echo "${0##*/}: $*" >&2
  exit 1
}

# publish NAME VALUE
publish() { printf 'export AFTERBEAT_TEST_%s=%q\n' "$1" "$2"; }

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# install_packages PACKAGE... takes turns with the other scripts, as apt runs only once at a time.
install_packages() {
  (($#)) || return 0
  command -v apt-get >/dev/null || fail "there is no apt-get here; install what Debian calls $*"
  mkdir -p "$tools"
  (
    flock 9
    echo "Installing $*"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
      -o DPkg::Lock::Timeout=600 "$@" >/dev/null
  ) 9>"$tools/apt.lock"
}

# need COMMAND:PACKAGE... installs the packages whose commands are missing.
need() {
  local pair missing=()
  for pair; do
    command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  install_packages "${missing[@]}"
}

# A process that has ended stays listed until its parent collects it, which in a container may be never.
alive() {
  local status
  status=$(cat "/proc/$1/status" 2>/dev/null) || return 1
  [[ $status != *$'State:\tZ'* || $status != *$'Threads:\t1\n'* ]]
}

# running NAME looks for the folder in the command line, as an old id may be another process's by now.
running() { [[ -s $dir/$1.pid ]] && grep -qaF "$dir" "/proc/$(<"$dir/$1.pid")/cmdline" 2>/dev/null; }

# launch NAME COMMAND... runs a server, whose command line must name the folder. It gets a session of
# its own and none of our output, so that it outlives a test that restarts it.
launch() {
  local name=$1
  shift
  if running "$name"; then fail "$name is already running in $dir"; fi
  [[ ! -e $dir/$name.log ]] || cat "$dir/$name.log" >>"$dir/$name.earlier.log"
  : >"$dir/$name.log"
  setsid "$@" </dev/null >>"$dir/$name.log" 2>&1 &
  echo $! >"$dir/$name.pid"
}

# await NAME COMMAND... returns once the command succeeds, and fails if the server ends first.
await() {
  local name=$1 deadline=$((SECONDS + 180))
  shift
  until "$@" >/dev/null 2>&1; do
    if ! alive "$(<"$dir/$name.pid")" || ((SECONDS > deadline)); then
      tail -n 20 "$dir/$name.log" >&2
      fail "$name did not start; see $dir/$name.log"
    fi
    sleep 0.2
  done
}

# halt NAME SIGNAL asks a server to stop, and kills it if that takes a minute.
halt() {
  local pid deadline=$((SECONDS + 60))
  if running "$1"; then
    pid=$(<"$dir/$1.pid")
    kill -"$2" "$pid" 2>/dev/null || true
    while alive "$pid"; do
      ((SECONDS < deadline)) || kill -KILL "$pid" 2>/dev/null || true
      sleep 0.1
    done
  fi
  rm -f "$dir/$1.pid"
}
