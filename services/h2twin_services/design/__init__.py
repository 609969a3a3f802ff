"""Design studies as a gRPC service, its client, and the places where sweeps run."""
