"""The prior of a model's parameters: what the user gave, the defaults for the rest, and their joint density."""
