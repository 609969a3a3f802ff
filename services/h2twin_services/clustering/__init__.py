"""Clustering as a gRPC service, and its client."""
