"""History in InfluxDB 1, 2 or 3."""
