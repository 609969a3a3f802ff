"""Multiparametric quadratic programs, solved once for every value of their parameters."""
