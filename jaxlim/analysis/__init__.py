"""Studies, intervals, forecasts and diagnostics, on arrays."""
