"""The cheapest feasible operation of a plant against a price series."""
