"""Estimates that need no model: Kaplan-Meier and Turnbull curves, binned hazards and the length of follow-up."""
