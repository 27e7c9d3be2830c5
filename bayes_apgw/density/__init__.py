"""Turns a `Specification` into a log density: as a packed vector for the kernels, or as a PyMC model."""
