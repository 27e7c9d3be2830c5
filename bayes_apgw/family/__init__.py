"""The APGW family on NumPy arrays and as PyMC distributions."""
