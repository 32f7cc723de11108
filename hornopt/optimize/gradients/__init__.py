"""Finite-difference gradients and their intervals, and the noise in a user's gradient."""
