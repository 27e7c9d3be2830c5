"""Turns draws of the parameters into survival curves, and those curves into the values of a predicted quantity."""
