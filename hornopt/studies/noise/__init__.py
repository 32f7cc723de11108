"""`hornopt noise`: the noise in an objective from its samples, or from its solver."""
