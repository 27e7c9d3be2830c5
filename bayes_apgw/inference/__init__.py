"""Fitting a model: posterior draws and their checks, the marginal likelihood, and maximum likelihood."""
