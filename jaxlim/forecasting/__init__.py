"""Forecasts, their verification, and the reconstruction of the past."""
