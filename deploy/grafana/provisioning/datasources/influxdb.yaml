# InfluxQL works on InfluxDB 1, 2 and 3. Version 2 offers each bucket as a database of the same
# name (a virtual DBRP mapping), and make-reader.sh makes this read-only login.
apiVersion: 1
datasources:
  - name: heavyspot
    uid: heavyspot-influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    editable: false
    basicAuth: true
    basicAuthUser: grafana
    jsonData:
      version: InfluxQL
      dbName: heavyspot
      httpMode: POST
      timeInterval: 10s
    secureJsonData:
      # Without braces, Grafana leaves a $ inside the token alone.
      basicAuthPassword: $GRAFANA_INFLUX_TOKEN
