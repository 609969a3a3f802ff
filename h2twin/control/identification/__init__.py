"""Linear models from measured or simulated responses."""
