"""The mathematics of `fit_white` and `fit_colored`."""
