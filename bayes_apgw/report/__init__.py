"""A posterior as one HTML page."""
