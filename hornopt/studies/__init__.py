"""Runs and their folders, noise studies, the paper's experiments, and figures. Not public."""
