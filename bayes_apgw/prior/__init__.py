"""The prior of a model's coefficients: what the user gave, the defaults for the rest, and their joint density."""
