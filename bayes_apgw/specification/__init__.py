"""A model's checked arguments, joined with its coded rows, prior and outside sources into one `Specification`."""
