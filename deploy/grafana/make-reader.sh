#!/bin/sh
# Give Grafana a login to InfluxDB 2 that can only read the bucket. It runs at every start.
# A version 2 token can't be chosen beforehand, so this is a version 1 token: a name and a secret.
set -eu
tries=0
until influx ping >/dev/null 2>&1; do  # a new InfluxDB sets itself up on another port first
    tries=$((tries + 1))
    [ "$tries" -lt 60 ] || { echo "InfluxDB at $INFLUX_HOST does not answer." >&2; exit 1; }
    sleep 1
done
listed=$(influx bucket list --name heavyspot --hide-headers)
influx v1 auth delete --username grafana >/dev/null 2>&1 || true
influx v1 auth create --username grafana --password "$GRAFANA_INFLUX_TOKEN" \
    --read-bucket "${listed%%[[:space:]]*}"
