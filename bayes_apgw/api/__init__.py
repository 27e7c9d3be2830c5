"""The public classes and functions for fitting and comparing models. They check arguments and call lower layers."""
