"""Nonlinear model predictive control, with a classical controller standing by."""
