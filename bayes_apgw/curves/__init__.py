"""Survival curves on NumPy arrays: the APGW's, curves built from it, and their averages, integrals and quantiles."""
