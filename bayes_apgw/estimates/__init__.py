"""Making and labelling the estimates that users report: predictions, contrasts and coefficients."""
