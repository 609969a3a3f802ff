"""The state estimator: telemetry from the bus, estimates to the bus and over gRPC."""
