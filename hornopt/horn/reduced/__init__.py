"""A Galerkin reduced model of the DOLFINx operator. See docs/methods/solvers.md."""
