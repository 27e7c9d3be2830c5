"""Writes the report of a fit, or of a model average, as one self-contained HTML page."""
