"""A table's rows in numbers: the layout of the coefficients, and the rows, pieces and subjects that it applies to."""
