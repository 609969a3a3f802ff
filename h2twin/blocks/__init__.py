"""What several kinds of asset are built from, each stated once.

Rows of the plan: `commitment`, `curve`, `ramp` and `storage`. The rule check has `checks`, which
shares nothing with those. Following a plan: `flow` and `quota`. Simulation: `simulated`.
"""
