"""The horn by finite elements: the plane Helmholtz operator, and its adjoint shape gradient."""
