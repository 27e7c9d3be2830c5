"""The command-line program ``bayes-apgw``."""
