"""Ranks, worker processes, launchers, signals, and ending a failed job."""

from hornopt.core.platforms import require_posix

require_posix()  # before any module fails on what is missing
