"""The plots, drawn from arrays and tables that are computed elsewhere.

Nothing here makes predictions. These modules import Matplotlib, so the rest of the library imports them on first use.
"""
