#!/bin/sh
# Runs InfluxDB 1.x on loopback until interrupted, for `tscache bench --influxdb URL`, which loads it.
#
#     scripts/influxdb.sh [FOLDER [PORT]]
#
# Its data stays in FOLDER (bin/influxdb). It serves on PORT (8086), and takes PORT+2 for its backup service.
set -eu

dir=${1:-bin/influxdb}
port=${2:-8086}

if ! command -v influxd >/dev/null; then
	echo "influxd is not installed (on Debian: apt install influxdb)" >&2
	exit 1
fi
mkdir -p -- "$dir"

export INFLUXDB_REPORTING_DISABLED=true INFLUXDB_REPORTING_ENABLED=false
export INFLUXDB_BIND_ADDRESS="127.0.0.1:$((port + 2))" INFLUXDB_HTTP_BIND_ADDRESS="127.0.0.1:$port"
export INFLUXDB_META_DIR="$dir/meta" INFLUXDB_DATA_DIR="$dir/data" INFLUXDB_DATA_WAL_DIR="$dir/wal"
export INFLUXDB_DATA_QUERY_LOG_ENABLED=false INFLUXDB_HTTP_LOG_ENABLED=false INFLUXDB_MONITOR_STORE_ENABLED=false
export INFLUXDB_DATA_CACHE_SNAPSHOT_WRITE_COLD_DURATION=2s INFLUXDB_LOGGING_LEVEL=warn

echo "tscache bench --influxdb http://127.0.0.1:$port --target tscache,database"
# /dev/null keeps the system's own configuration, and so its data, out of this.
exec influxd -config /dev/null
