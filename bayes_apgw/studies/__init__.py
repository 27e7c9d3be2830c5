"""Analyses that need several fits: sensitivity, calibration, back-tests, conflict checks and model averages."""
