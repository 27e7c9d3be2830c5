"""Whether a model fits its data, and how it compares with others."""
