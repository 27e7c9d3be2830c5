"""Turns a model's data, formulas and priors into a log density: as input for the Numba loops, or as a PyMC model."""
