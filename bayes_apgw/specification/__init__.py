"""A model's checked arguments, joined with its data, prior and outside information into one `Specification`."""
