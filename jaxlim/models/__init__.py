"""Stochastic models, and the linear Gaussian system that stands behind them."""
