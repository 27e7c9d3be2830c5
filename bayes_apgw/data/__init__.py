"""Turning a user's table into a checked outcome, design matrices and background hazards."""
