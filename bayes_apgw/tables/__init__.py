"""Tables that are made from estimates or coefficients, for papers and economic models."""
