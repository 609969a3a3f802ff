"""Explicit control laws as plain data, evaluated in Python or written as C. Needs only numpy."""
