#!/bin/sh
# InfluxDB's image runs this once, after its setup: a login that can only read, for each reader.
# They are logins of the version 1 API, because InfluxDB lets nobody choose a further token's value.
set -eu

for file in /run/influx/readers/*; do
  influx v1 auth create --username "$(basename "$file")" --password "$(cat "$file")" \
    --read-bucket "$DOCKER_INFLUXDB_INIT_BUCKET_ID"
done
