"""The historian: what passes on the bus, stored exactly once, and read back."""
