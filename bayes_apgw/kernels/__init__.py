"""The numerical loops that Numba compiles. They work on arrays of numbers, and know nothing of data frames.

Throughout this package, a name such as ``by_tau`` or ``BY_TAU`` means a derivative with respect to tau.
"""
