"""bayes_apgw beside plain PyMC. Run ``python -m benchmarks``; docs/performance.md has the method and results."""
