"""From draws of the parameters to survival curves, and from those curves to the values of a quantity."""
