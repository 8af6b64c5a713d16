"""The copy of readings, assessments and alerts that InfluxDB keeps for Grafana."""
