"""A twin that follows its plant: lasting drift, refits, and model versions."""
