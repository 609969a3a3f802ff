"""The scheduler over gRPC, and its Python client."""
