"""Gradients from function values: finite differences, and their intervals."""
