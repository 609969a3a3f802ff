"""Closed-loop runs of a law beside its rivals, and the checks that it must pass."""
