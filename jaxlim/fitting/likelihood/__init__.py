"""The mathematics of `fit_lim`."""
