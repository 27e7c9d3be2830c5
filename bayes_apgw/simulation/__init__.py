"""Simulating survival data from a model: replicates of the fitted study, and new studies."""
