"""Sensors, gateways, racks and PLCs: from what they send to readings. They are only ever read."""
