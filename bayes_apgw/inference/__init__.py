"""From a specification to a maximum or to posterior draws."""
