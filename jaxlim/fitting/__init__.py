"""From a record to a `Fit`. The estimators work in standardised variables and in samples."""
