"""What the peaker and the combined cycle share: fuel, the hydrogen store and the result."""
