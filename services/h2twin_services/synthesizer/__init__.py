"""The synthesizer of control laws as a gRPC service, and its client."""
