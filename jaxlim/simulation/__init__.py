"""Sample paths, and the running of many members over devices."""
