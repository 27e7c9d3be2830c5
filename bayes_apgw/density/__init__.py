"""A specification as a log density: packed for the kernels, or as a PyMC model."""
