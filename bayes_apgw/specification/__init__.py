"""From checked data to coefficients, priors and a PyMC model."""
