# sh deploy/make-secrets.sh && docker compose up --build
# Every port is published on loopback only. See docs/deployment.md.
name: heavyspot

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-often: &often
  interval: 10s
  timeout: 5s
  retries: 12

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.20
    user: "1883:1883"
    entrypoint: [sh, /deploy/start.sh, /mosquitto/data, "1883", 0.0.0.0]
    environment:
      SERVICE_MQTT_PASSWORD: ${SERVICE_MQTT_PASSWORD:?run deploy/make-secrets.sh}
      MQTT_LOGINS: heavyspot:${SERVICE_MQTT_PASSWORD:?} cooling-fan:${AGENT_MQTT_PASSWORD:?} ${MORE_MQTT_LOGINS:-}
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/mosquitto:/deploy:ro
      - mosquitto:/mosquitto/data
    healthcheck:
      <<: *often
      test: [CMD-SHELL, 'mosquitto_sub -E -u heavyspot -P "$$SERVICE_MQTT_PASSWORD" -t heavyspot/v1/+/assessment']

  influxdb:
    <<: *confined
    image: &influxdb influxdb:2.7.12
    user: "1000:1000"
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: heavyspot
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_PASSWORD:?run deploy/make-secrets.sh}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?run deploy/make-secrets.sh}
      DOCKER_INFLUXDB_INIT_ORG: heavyspot
      DOCKER_INFLUXDB_INIT_BUCKET: heavyspot
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      <<: *often
      test: [CMD, influx, ping]

  grafana-login:
    <<: *confined
    restart: "no"
    image: *influxdb
    user: "1000:1000"
    depends_on:
      influxdb: { condition: service_healthy }
    entrypoint: [sh, /make-reader.sh]
    environment:
      INFLUX_HOST: http://influxdb:8086
      INFLUX_ORG: heavyspot
      INFLUX_TOKEN: ${INFLUX_TOKEN:?}
      GRAFANA_INFLUX_TOKEN: ${GRAFANA_INFLUX_TOKEN:?run deploy/make-secrets.sh}
    volumes:
      - ./deploy/grafana/make-reader.sh:/make-reader.sh:ro

  grafana:
    <<: *confined
    image: grafana/grafana:11.6.0
    user: "472"
    depends_on:
      grafana-login: { condition: service_completed_successfully }
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run deploy/make-secrets.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PLUGIN_ADMIN_ENABLED: "false"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GRAFANA_INFLUX_TOKEN: ${GRAFANA_INFLUX_TOKEN:?run deploy/make-secrets.sh}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./dashboards/json:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

  service:
    <<: *confined
    build: &build { context: ., dockerfile: deploy/Dockerfile }
    user: "10001"
    depends_on:
      mosquitto: { condition: service_healthy }
    command: >-
      serve --plant /etc/heavyspot/plant --data /var/lib/heavyspot
      --config /etc/heavyspot/service.toml --http 0.0.0.0:8470
      --broker mqtt://heavyspot@mosquitto:1883
    environment:
      HEAVYSPOT_BROKER_PASSWORD: ${SERVICE_MQTT_PASSWORD:?}
      OPERATOR_TOKEN: ${OPERATOR_TOKEN:?run deploy/make-secrets.sh}
      VIEWER_TOKEN: ${VIEWER_TOKEN:?run deploy/make-secrets.sh}
      INFLUX_TOKEN: ${INFLUX_TOKEN:?}
    ports: ["127.0.0.1:8470:8470"]
    volumes:
      - ./deploy/plant:/etc/heavyspot/plant:ro
      - ./deploy/service.toml:/etc/heavyspot/service.toml:ro
      - service:/var/lib/heavyspot
    healthcheck:
      <<: *often
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8470/healthz')"]

  agent:
    <<: *confined
    build: *build
    user: "10001"
    depends_on:
      mosquitto: { condition: service_healthy }
    command: >-
      edge --machine /etc/heavyspot/plant/cooling-fan.toml --source simulator:unbalance
      --broker mqtt://cooling-fan@mosquitto:1883 --spool /var/lib/heavyspot/agent.spool
    environment:
      HEAVYSPOT_BROKER_PASSWORD: ${AGENT_MQTT_PASSWORD:?}
    volumes:
      - ./deploy/plant:/etc/heavyspot/plant:ro
      - agent:/var/lib/heavyspot
    healthcheck:
      <<: *often
      # It is measuring if it wrote to its spool within the last minute.
      test: [CMD-SHELL, "find /var/lib/heavyspot -name 'agent.spool*' -mmin -1 | grep -q ."]

volumes:
  mosquitto:
  influxdb:
  influxdb-config:
  grafana:
  service:
  agent:
