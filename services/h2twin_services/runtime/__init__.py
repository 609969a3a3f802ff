"""What every service shares: serving gRPC, and running as a child process."""
