"""Reading data, and saving fits."""
