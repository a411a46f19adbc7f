"""The public functions that take data: they check it, call the core, and label the result."""
