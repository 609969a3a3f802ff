"""Fitting models to measured logs, and polynomials to models."""
