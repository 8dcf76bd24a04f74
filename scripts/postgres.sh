# shellcheck shell=bash
# A throw-away PostgreSQL cluster on loopback. Source this file.

# Prints the folder that holds initdb and pg_ctl. Debian keeps them off the PATH.
postgres_bin() {
  local initdb
  initdb=$(find /usr/lib/postgresql -name initdb 2>/dev/null | sort -V | tail -n 1)
  [[ -n $initdb ]] || initdb=$(command -v initdb) || return 1
  dirname "$initdb"
}

# PostgreSQL refuses to run as root.
as_cluster_owner() {
  if ((EUID == 0)); then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

# Starts the cluster and sets postgres_url. Any arguments are a command to run it under, such as taskset.
postgres_start() {
  local bin port
  bin=$(postgres_bin)
  port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
  postgres_folder=$(mktemp -d /tmp/tokenwheel-postgres.XXXXXX)
  ((EUID != 0)) || chown postgres "$postgres_folder"
  as_cluster_owner "$bin/initdb" --pgdata "$postgres_folder/data" --username tokenwheel --auth trust \
    --encoding UTF8 --no-locale --no-sync >/dev/null
  as_cluster_owner "$@" "$bin/pg_ctl" start --wait --silent --pgdata "$postgres_folder/data" --log "$postgres_folder/log" \
    --options "-p $port -k $postgres_folder -c listen_addresses=127.0.0.1 -c max_connections=400"
  # shellcheck disable=SC2034 # The caller reads it.
  postgres_url=postgres://tokenwheel@127.0.0.1:$port/postgres
}

postgres_stop() {
  [[ -n ${postgres_folder:-} ]] || return 0
  as_cluster_owner "$(postgres_bin)/pg_ctl" stop --silent --mode immediate --pgdata "$postgres_folder/data" || true
  rm -rf "$postgres_folder"
}
