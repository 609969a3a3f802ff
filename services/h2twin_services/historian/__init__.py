"""The historian: telemetry from the bus, stored exactly once."""
