"""A model as a record sees it: its sampling, its exact steps, and the Kalman filter."""
