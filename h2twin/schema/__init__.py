"""The tables of a plant file that are no assets, and what all tables are built from."""
