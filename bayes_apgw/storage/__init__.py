"""Models and fits in files."""
