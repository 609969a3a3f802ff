"""Replaying a price history day by day, beside other ways to run the same plant."""
