"""The `hornopt` command: parse, call, print."""

from hornopt.cli.app import main

__all__ = ["main"]
