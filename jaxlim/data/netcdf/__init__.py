"""From what a NetCDF file stores to what it means, for `read` and for files that are open."""
