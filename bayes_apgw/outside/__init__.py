"""Information from outside the study: an earlier study, a registry's survivor counts, or experts' opinions."""
