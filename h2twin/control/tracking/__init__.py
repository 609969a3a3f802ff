"""Offset-free tracking MPC: its observer, its quadratic program, and the law that runs both."""
