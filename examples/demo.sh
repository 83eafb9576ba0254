#!/bin/sh
# Usage: demo.sh BINARY DURATION
# Runs a server on free ports and a temporary file, under the load of a dashboard whose window slides on.
set -eu
tscache=$1
work=$(mktemp -d)
: >"$work/log"
"$tscache" serve --listen 127.0.0.1:0 --admin 127.0.0.1:0 --device "$work/demo.img" --size 64MiB 2>"$work/log" &
server=$!
load=
trap 'kill $load $server 2>/dev/null || true; wait; rm -rf "$work"' EXIT
trap 'exit 0' INT TERM HUP

logged() { sed -n "s/.*\"$1\": \"\([^\"]*\)\".*/\1/p" "$work/log"; }
until [ -n "$(logged listen)" ]; do
	kill -0 $server 2>/dev/null || { cat "$work/log" >&2; exit 1; }
	sleep 0.1
done

# The dashboard's keys have random names, so the page's timeline gets one of its own: a day with two gaps.
day=$(($(date +%s) - 86400))
for hours in 0:6 8:15 20:24; do
	start=$((day + ${hours%:*} * 3600)) end=$((day + ${hours#*:} * 3600))
	"$tscache" set --server "$(logged listen)" cpu "[[$start,1.5],[$end,1.7]]" >/dev/null
done

cat <<EOF

  Status page:  $(logged url)#key=cpu
  Counters:     $tscache stats --server $(logged listen)

A sliding dashboard is querying the cache for $2. Control-C stops it and removes the cache file.

EOF
"$tscache" bench --workload dashboard --server "$(logged listen)" --rate 50 --clients 4 --duration "$2" --quiet &
load=$!
wait $load
