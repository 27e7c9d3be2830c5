"""The user's table as numbers: the layout of the parameter vector, and arrays of rows, parts of rows and subjects."""
