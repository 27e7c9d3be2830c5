"""Reads and writes files: models as TOML, fits as netCDF, life tables, and results as CSV or Excel."""
