"""What the data say without a model."""
