"""Bayesian survival regression with the APGW distribution."""
