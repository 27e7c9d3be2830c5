"""Changes to a model's predicted survival curves: a forecast beyond follow-up, or a waning effect."""
