"""Survival curves on NumPy arrays, and what is computed from any such curve."""
