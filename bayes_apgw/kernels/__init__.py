"""Compiled numerical loops. They know arrays of numbers and nothing of tables."""
