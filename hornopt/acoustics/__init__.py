"""Geometry, mesh, Helmholtz operator and solvers. Internal: use `hornopt.horn`."""
