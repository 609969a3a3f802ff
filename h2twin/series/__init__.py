"""Time series, and the readers of the files that they come in."""
