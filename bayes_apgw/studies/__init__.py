"""Analyses made of many fits."""
