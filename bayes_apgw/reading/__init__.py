"""Reads a user's file (text, Excel, SAS, SPSS, Stata or R) into a DataFrame."""
