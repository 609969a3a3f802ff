"""A year of prices or weather as a few representative days."""
