"""Feasible sets: linear constraints, projections on them, and the variables' own units."""
