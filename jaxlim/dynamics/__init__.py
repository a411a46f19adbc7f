"""What a model says of the system: its modes, growth, response and coupling."""
