"""From a table to a checked outcome and design matrices."""
