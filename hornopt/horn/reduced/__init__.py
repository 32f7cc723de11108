"""A Galerkin reduced model of the DOLFINx operator; docs/solvers.md describes the method."""
