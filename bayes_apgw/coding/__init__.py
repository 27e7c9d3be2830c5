"""A table coded as numbers: the layout of the parameter vector, and the rows, pieces and subjects as arrays."""
