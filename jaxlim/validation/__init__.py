"""How far a fit can be trusted: diagnostics, intervals, studies and surrogates."""
