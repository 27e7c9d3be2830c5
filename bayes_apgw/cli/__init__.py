"""The bayes-apgw command."""
