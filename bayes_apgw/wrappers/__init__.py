"""Changes to a predictor's survival curves, such as a forecast or a waning effect."""
