#!/bin/sh
# Add to .env a random value for each secret of docker-compose.yml that it lacks.
set -eu
umask 077
touch .env
[ -z "$(tail -c 1 .env)" ] || echo >>.env
for name in OPERATOR_TOKEN VIEWER_TOKEN SERVICE_MQTT_PASSWORD AGENT_MQTT_PASSWORD \
    INFLUX_TOKEN INFLUX_PASSWORD GRAFANA_PASSWORD GRAFANA_INFLUX_TOKEN; do
    grep -Eq "^[[:space:]]*(export +)?$name *[=:]" .env ||
        echo "$name=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >>.env
done
