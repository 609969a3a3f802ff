"""Controllers: their synthesis, and the laws that the edge evaluates."""
