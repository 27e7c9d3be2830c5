"""The adapted power generalised Weibull (APGW) family, on NumPy arrays and as PyMC distributions."""
