"""From draws to the quantities that people report."""
