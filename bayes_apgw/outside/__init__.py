"""Outside sources of information: an earlier study, a registry's survivor counts, or experts' opinions."""
