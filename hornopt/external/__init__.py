"""Users' own models in a case: a Python function, or an outside command."""
