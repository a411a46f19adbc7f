"""Estimators. They work in standardised variables, with time counted in samples."""
