"""Solves a user's PDE and its adjoint, on one rank or on several."""
