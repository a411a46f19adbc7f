"""Lagged statistics: all that an estimator sees of a series."""
