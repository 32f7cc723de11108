"""Ranks, worker processes, launchers, signals, and ending a failed job."""
