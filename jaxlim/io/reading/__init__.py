"""The parts of `read`: text tables, workbooks and NetCDF."""
